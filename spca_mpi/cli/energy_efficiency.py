"""``spca-mpi energy-efficiency``."""

from functools import partial
from typing import Any

import click

from spca_mpi.cli import options as shared
from spca_mpi.cli.groups import Running
from spca_mpi.cli.topics import ByTopic


def _starts(context: click.Context, parameter: click.Parameter, value: str) -> str | int:
    """The solver refuses what is neither a count nor a name."""
    return int(value) if value.isascii() and value.isdigit() and len(value) < 19 else value


@click.command("energy-efficiency", cls=ByTopic)
@click.argument("problem")
@click.option(
    "--method", type=click.Choice(["spca", "slbm"]), default="spca", help="The paper's method, or its baseline."
)
@click.option(
    "--starts",
    default="paper",
    metavar="paper|auto|COUNT",
    callback=_starts,
    help="The paper's start alone, the promising ones of many too, or so many in all. The best result is kept.",
)
@shared.stepping("armijo")
@shared.running
def command(problem: str, running: Running, **options: Any) -> int:
    """Maximise the sum rate over the power spent.

    PROBLEM is a container that holds w, phi, noise, circuit_power, p_min and p_max. Draws of w, of shape
    (draws, users, users), make an experiment, which writes draws.csv.
    """
    from spca_mpi.cli.solving import Loaded, run
    from spca_mpi.io.checksums import checksum, spread_checksum
    from spca_mpi.io.loading_channels import NETWORK, load_network
    from spca_mpi.wireless.efficiency.solve import energy_efficiency
    from spca_mpi.wireless.experiment import draw_table

    def load(group: Any) -> Loaded:
        arrays, first = load_network(group, problem, options["topology"] or "colocated")
        (ends,) = group.spans(first + len(arrays["w"]))
        draws = int(ends.high) if arrays["w"].ndim == 3 else None

        def tables(result: Any) -> dict[str, Any]:
            if draws:
                return {"draws": draw_table(result)}
            return {"users": {"user": range(len(result.x)), "power": result.x, "rate_nats": result.rates}}

        return Loaded(
            partial(energy_efficiency, **arrays),
            lambda: energy_efficiency(
                [[1.0]], 0.0, 1.0, 1.0, 0.0, 1.0, starts="paper" if options["starts"] == "paper" else 2
            ),
            lambda: {
                "w": spread_checksum(group, arrays["w"], first),
                **{name: checksum(arrays[name]) for name in NETWORK},
            },
            lambda result: tables(result) if group.is_root else {},
            total=draws,
        )

    return run(load, running, options)
