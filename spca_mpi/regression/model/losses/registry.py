"""The loss that the argument `loss` and its own option describe."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.losses import (
    binomial,
    cox,
    gamma,
    huber,
    logistic,
    multinomial,
    poisson,
    squared,
    tweedie,
)
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.model.losses.supplied import Supplied


def loss_for(loss: Any, options: Mapping[str, Any] = MappingProxyType({})) -> Loss:
    """`options` may hold others beside those of the losses, and None for one that was not given."""
    kind: Any = Loss.by_name[checks.choice("loss", loss, sorted(Loss.by_name))] if isinstance(loss, str) else Supplied
    for other in Loss.by_name.values():
        if other.option not in (None, kind.option) and options.get(other.option or "") is not None:
            raise InputError(f"{other.option} goes with the {other.name} loss, not with {kind.name}")
    if kind is Supplied:
        return Supplied(loss)
    return kind() if options.get(kind.option) is None else kind(options[kind.option])


def named_loss(loss: Any) -> dict[str, str]:
    """The option, as ranks compare it: each has an object of its own."""
    return {"loss": loss if isinstance(loss, str) else type(loss).__name__}
