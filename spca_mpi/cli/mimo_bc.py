"""``spca-mpi mimo-bc``."""

from functools import partial
from typing import Any

import click

from spca_mpi.cli import options as shared
from spca_mpi.cli.groups import Running
from spca_mpi.cli.topics import ByTopic


class _Sweep(shared.ListOf):
    """One number, or a list of several."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if ":" in str(value):
            self.fail(f"{value!r} is a range; list its values, such as 0,10,20.", param, ctx)
        numbers = super().convert(str(value), param, ctx)
        return list(numbers) if len(numbers) > 1 else numbers[0]


@click.command("mimo-bc", cls=ByTopic)
@click.argument("channels", metavar="H")
@click.option(
    "--power", type=_Sweep(click.FLOAT), help="The transmit power, linear, for unit noise. A list is a sweep."
)
@click.option("--power-db", type=_Sweep(click.FloatRange(-3000, 3000)), help="The same in decibels, such as 0,10,20.")
@click.option("--weights", metavar="FILE", help="A weight for each user: maximise the sum of weight times rate.")
@click.option(
    "--axes",
    metavar="NAMES",
    default="user,receive,transmit",
    help="H's axes in their order. They may include draw and subcarrier.",
)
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
def command(
    channels: str, power: Any, power_db: Any, weights: str | None, axes: str, running: Running, **options: Any
) -> int:
    """Capacity of a MIMO broadcast channel: the largest sum rate, or weighted sum rate.

    H is an array with the --axes, or a container with a matrix for each user. Draws of H, or several powers, make an
    experiment, which writes draws.csv.
    """
    if (power is None) == (power_db is None):
        raise click.UsageError("give one of --power and --power-db")
    if power_db is not None:
        power = [10 ** (one / 10) for one in power_db] if isinstance(power_db, list) else 10 ** (power_db / 10)

    from spca_mpi.cli.solving import run

    options |= {"power": power}
    return run(
        partial(_load, channels=channels, weights=weights, axes=axes, running=running, options=options),
        running,
        options,
    )


def _load(group: Any, channels: str, weights: str | None, axes: str, running: Running, options: dict[str, Any]) -> Any:
    import numpy as np

    from spca_mpi.cli import display
    from spca_mpi.cli.solving import Loaded
    from spca_mpi.core.channel_axes import named_axes
    from spca_mpi.io.checksums import checksum
    from spca_mpi.io.loading_channels import load_channels, load_weights
    from spca_mpi.wireless.broadcast.duality import require_room
    from spca_mpi.wireless.broadcast.solve import mimo_bc, user_table
    from spca_mpi.wireless.experiment import draw_table

    names = named_axes(axes)
    own = load_channels(group, channels, options["topology"] or "colocated", names)
    lengths = own.lengths
    if group.is_root and not running.quiet:
        display.note(f"H is read as {own.reading}")
    all_weights = load_weights(group, weights, lengths["user"]) if weights is not None else None
    is_experiment = "draw" in names or isinstance(options["power"], list)
    if running.out and options["downlink"] and not is_experiment:
        with group.together():
            require_room(lengths["user"] * lengths.get("subcarrier", 1) * group.is_root, lengths["transmit"])

    def warm_up() -> None:
        H = np.random.default_rng(0).random([min(length, 2) for length in lengths.values()])
        mimo_bc(H, [1.0] if is_experiment else 1.0, weights=None if weights is None else 1.0, axes=names)

    def tables(result: Any) -> dict[str, Any]:
        if not group.is_root:
            return {}
        return {"draws": draw_table(result)} if is_experiment else {"users": user_table(result)}

    return Loaded(
        partial(mimo_bc, own.H, weights=all_weights, axes=names),
        warm_up,
        lambda: {"H": own.checksum(group), "weights": checksum(all_weights), "axes": ",".join(names)},
        tables,
        total=lengths.get("draw", 1) * np.size(options["power"]) if is_experiment else None,
    )
