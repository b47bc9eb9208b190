"""scikit-learn estimators: `Lasso`, `ElasticNet` and `LassoCV`, with its names and scaling (alpha = μ/N).

With a communicator, `fit` is collective, and leaves the whole `coef_` on every rank. If all ranks pass the
same X, each works on a share of its columns. Otherwise each passes its own columns, to `predict` too.
"""

from spca_mpi.estimators.least_squares import ElasticNet, Lasso, LassoCV

__all__ = ["ElasticNet", "Lasso", "LassoCV"]

for _estimator in (ElasticNet, Lasso, LassoCV):
    _estimator.__module__ = __name__  # pickles name this module, so the files behind it may move
