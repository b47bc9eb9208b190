"""``spca-mpi mimo-bc``."""

from functools import partial
from typing import Any

import click

from spca_mpi.cli import options as shared
from spca_mpi.cli.groups import Running
from spca_mpi.cli.topics import ByTopic


@click.command("mimo-bc", cls=ByTopic)
@click.argument("channels", metavar="H")
@click.option("--power", type=float, help="The transmit power, linear, for unit noise.")
@click.option("--power-db", type=click.FloatRange(-3000, 3000), metavar="FLOAT", help="The same in decibels.")
@click.option(
    "--method",
    type=click.Choice(["spca", "fixed-step", "regularized"]),
    default="spca",
    help="The paper's method, or a baseline.",
)
@shared.stepping(None)
@click.option("--tau", type=float, default=1e-5, help="The weight of the regularized baseline.")
@click.option(
    "--downlink/--no-downlink", default=True, help="Whether --out gets the full covariances, beside the precoders."
)
@shared.running
def command(channels: str, power: float | None, power_db: float | None, running: Running, **options: Any) -> int:
    """Sum capacity of a MIMO broadcast channel.

    H has shape (users, receive antennas, transmit antennas).
    """
    if (power is None) == (power_db is None):
        raise click.UsageError("give one of --power and --power-db")
    if power_db is not None:
        power = 10 ** (power_db / 10)

    from spca_mpi.cli.solving import Loaded, run
    from spca_mpi.io.checksums import spread_checksum
    from spca_mpi.io.loading import load_channels
    from spca_mpi.wireless.broadcast.duality import require_room
    from spca_mpi.wireless.broadcast.solve import mimo_bc, user_table

    def load(group: Any) -> Loaded:
        H, first = load_channels(group, channels, options["topology"] or "colocated")
        if running.out and options["downlink"]:
            (users,) = group.spans(first + len(H))
            with group.together():
                require_room(int(users.high) * group.is_root, H.shape[2])
        return Loaded(
            partial(mimo_bc, H),
            lambda: mimo_bc([[[1.0]], [[2.0]]], 1.0),
            lambda: {"H": spread_checksum(group, H, first)},
            lambda result: {"users": user_table(result)} if group.is_root else {},
        )

    return run(load, running, {**options, "power": power})
