import sys

from support import execute, problem, save

NEW_METHOD = """
from spca_mpi.cli.main import main
from spca_mpi.regression.methods.stela import Stela

class Cautious(Stela, name="cautious"):
    def update(self, gamma):
        return super().update(gamma / 2)

main()
"""


def test_a_class_statement_is_all_that_a_new_method_needs(tmp_path):
    A, b, _ = problem()
    done = execute([sys.executable, "-c", NEW_METHOD, "lasso", *save(tmp_path, A=A, b=b), "--method", "cautious"])
    assert done.returncode == 0 and "lasso by cautious on one process: converged" in done.stdout, done.stderr
