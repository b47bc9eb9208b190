"""scikit-learn estimators: for least squares, classes, amounts and survival, with its names and scaling (alpha = μ/N).

With a communicator, `fit` is collective, and leaves the whole `coef_` on every rank. With
``layout="replicated"`` all ranks pass the same X, and each works on a share of its columns. With ``"partitioned"`` each
passes its own columns, to `predict` too. The default tells which from the data, and refuses if that is in doubt.

Parameters
----------
alpha, l1_ratio
    The penalty's weight, and the share of it that is not a ridge.
fit_intercept, positive
    Fit an unpenalised intercept; require that no coefficient is negative.
standardize, lower, upper, penalty_weight, method, comm
    Those of `spca_mpi.lasso`.
layout : {"auto", "replicated", "partitioned"}
    What the ranks pass.
tol, max_iter
    The relative duality gap to reach, and a limit on the method's iterations.
warm_start
    Start from the last fit's coefficients.
alphas, eps, n_alphas
    The values to cross-validate; or their number, down to `eps` of the largest. `n_alphas` gives that number too.
cv
    A number of folds, a splitter, or (train, test) pairs.
choice : {"best", "1se"}
    Take the alpha of least error, or the largest within one standard error of it.
copy_X, random_state, selection, precompute, n_jobs, verbose
    They have no effect: X is never changed, and no method is random.

Attributes
----------
coef_, intercept_
    The fitted model. `sparse_coef_` has the coefficients as a sparse matrix.
n_iter_, dual_gap_
    The method's iterations, and the absolute duality gap in scikit-learn's scaling.
stationarity_
    With a concave penalty, in place of the gap.
result_
    The solver's whole `Result`, or a list with one for each target.
"""

from spca_mpi.estimators.concave import MCPRegression, SCADRegression
from spca_mpi.estimators.cox import SparseCoxRegression
from spca_mpi.estimators.cross_validated import ElasticNetCV, LassoCV
from spca_mpi.estimators.least_squares import ElasticNet, Lasso
from spca_mpi.estimators.logistic import SparseLogisticRegression, SparseLogisticRegressionCV
from spca_mpi.estimators.structured import GroupLasso, MultiTaskLasso
from spca_mpi.estimators.tweedie import SparseGammaRegressor, SparseTweedieRegressor

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "MCPRegression",
    "MultiTaskLasso",
    "SCADRegression",
    "SparseCoxRegression",
    "SparseGammaRegressor",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
    "SparseTweedieRegressor",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # pickles name this module, so the files behind it may move
