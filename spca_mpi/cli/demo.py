"""``spca-mpi demo``."""

from typing import Any

import click

from spca_mpi.cli import options as shared
from spca_mpi.cli.groups import Running


@click.command("demo")
@click.option("--method", type=shared.LASSO_METHODS, default="stela", help="The paper's method, or another.")
@shared.seed
@shared.running
def command(seed: int, running: Running, **options: Any) -> int:
    """Solve the paper's 2000 x 4000 LASSO problem, to e(x) <= tol."""
    from spca_mpi.cli.regression import loaded
    from spca_mpi.cli.solving import Loaded, run
    from spca_mpi.io.loading import Share
    from spca_mpi.regression.methods.registry import default_topology
    from spca_mpi.regression.solve import lasso
    from spca_mpi.studies.generators import PaperLasso

    topology = options["topology"] or default_topology(options["method"])

    def load(group: Any) -> Loaded:
        problem = PaperLasso(2000, 4000, 0.1, seed, group, topology)
        return loaded(group, Share(problem.block(), problem.b, problem.mine.start, None, []), lasso)

    return run(load, running, {**options, "stop": "kkt", "topology": topology})
