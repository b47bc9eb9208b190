"""scikit-learn estimators: `Lasso`, `ElasticNet` and their CV forms, with its names and scaling (alpha = μ/N).

With a communicator, `fit` is collective, and leaves the whole `coef_` on every rank. With
``layout="replicated"`` all ranks pass the same X, and each works on a share of its columns. With ``"partitioned"`` each
passes its own columns, to `predict` too. The default tells which from the data, and refuses if that is in doubt.
"""

from spca_mpi.estimators.cross_validated import ElasticNetCV, LassoCV
from spca_mpi.estimators.least_squares import ElasticNet, Lasso

__all__ = ["ElasticNet", "ElasticNetCV", "Lasso", "LassoCV"]

for _estimator in (ElasticNet, ElasticNetCV, Lasso, LassoCV):
    _estimator.__module__ = __name__  # pickles name this module, so the files behind it may move
