import pytest
from sklearn.linear_model import LogisticRegression


@pytest.fixture
def l1_logistic():
    """Makes scikit-learn's model for a given C. Its versions differ in how they ask for the ℓ₁ penalty."""
    penalty = {"penalty": "elasticnet"} if LogisticRegression().get_params().get("penalty") == "l2" else {}
    return lambda C: LogisticRegression(C=C, l1_ratio=1, solver="saga", tol=1e-10, max_iter=10**5, **penalty)
