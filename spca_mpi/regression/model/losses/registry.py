"""The loss that the arguments `loss` and `huber_delta` describe."""

from typing import Any

from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.losses import huber, logistic, poisson, squared
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.model.losses.supplied import Supplied


def loss_for(loss: Any, huber_delta: float | None = None) -> Loss:
    kind = Loss.by_name[checks.choice("loss", loss, sorted(Loss.by_name))] if isinstance(loss, str) else Supplied
    if huber_delta is None:
        return Supplied(loss) if kind is Supplied else Loss.by_name[loss]()
    if kind is not huber.Huber:
        raise InputError(f"huber_delta goes with the huber loss, not with {kind.name}")
    return huber.Huber(checks.number("huber_delta", huber_delta))


def named_loss(loss: Any) -> dict[str, str]:
    """The option, as ranks compare it: each has an object of its own."""
    return {"loss": loss if isinstance(loss, str) else type(loss).__name__}
