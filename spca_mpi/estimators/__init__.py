"""scikit-learn estimators: for least squares, groups, tasks and classes, with its names and scaling (alpha = μ/N).

With a communicator, `fit` is collective, and leaves the whole `coef_` on every rank. With
``layout="replicated"`` all ranks pass the same X, and each works on a share of its columns. With ``"partitioned"`` each
passes its own columns, to `predict` too. The default tells which from the data, and refuses if that is in doubt.
"""

from spca_mpi.estimators.cross_validated import ElasticNetCV, LassoCV
from spca_mpi.estimators.least_squares import ElasticNet, Lasso
from spca_mpi.estimators.logistic import SparseLogisticRegression, SparseLogisticRegressionCV
from spca_mpi.estimators.structured import GroupLasso, MultiTaskLasso

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "MultiTaskLasso",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # pickles name this module, so the files behind it may move
