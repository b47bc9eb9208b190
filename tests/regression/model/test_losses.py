"""Each loss's formulas, against differences and against its conjugate by definition."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from spca_mpi.regression.model import losses
from spca_mpi.regression.model.losses.registry import loss_for

Z = np.array([-3.0, -0.4, 0.2, 1.7, 4.0])
B = {"logistic": np.array([1.0, -1, 1, 1, -1]), "poisson": np.array([0.0, 3, 1, 0, 70])}


@pytest.mark.parametrize("name", losses.names())
def test_derivatives_match_differences(name):
    loss, b = loss_for(name), B.get(name, np.linspace(-1, 1, 5))
    slopes = loss.slopes(Z, b)
    assert slopes == pytest.approx((loss.values(Z + 1e-6, b) - loss.values(Z - 1e-6, b)) / 2e-6, abs=1e-6)
    bends = (loss.slopes(Z + 1e-6, b) - loss.slopes(Z - 1e-6, b)) / 2e-6
    assert loss.curvatures(Z, b, slopes) == pytest.approx(bends, abs=1e-6)
    assert (loss.cautious(Z, b, slopes) >= bends - 1e-6).all()


@pytest.mark.parametrize("name", losses.names())
@pytest.mark.parametrize("s", [0.1, 0.9])
def test_the_slack_is_fenchel_and_youngs(name, s):
    loss, b = loss_for(name), B.get(name, np.linspace(-1, 1, 5))
    slopes, values = loss.slopes(Z, b), loss.values(Z, b)
    for i, slack in enumerate(loss.slack(Z, b, slopes, s)):

        def tilted(z, i=i):
            return loss.values(np.array([z]), b[i : i + 1])[0] - s * slopes[i] * z

        least = minimize_scalar(tilted, bounds=(-20, 20), options={"xatol": 1e-9}).fun
        assert slack == pytest.approx(values[i] - s * slopes[i] * Z[i] - least, abs=1e-8)


def test_margins_that_overflow_exp():
    loss, z, b = loss_for("logistic"), np.array([-1e4, 1e4]), np.ones(2)
    with np.errstate(over="ignore"):
        slopes = loss.slopes(z, b)
    assert loss.values(z, b).tolist() == [1e4, 0] and slopes.tolist() == [-1, 0]
    assert loss.slack(z, b, slopes, 0.5) == pytest.approx([5e3 + np.log(0.5), 0])
    assert loss.response(z).tolist() == [0, 1]
