"""Each loss's formulas, against differences and against its conjugate by definition."""

import numpy as np
import pytest
from scipy.optimize import minimize

from spca_mpi.regression.model import losses
from spca_mpi.regression.model.losses.registry import loss_for

Z = np.array([-3.0, -0.4, 0.2, 1.7, 4.0])
AMOUNTS, WEIGHTS = np.array([0.0, 3, 1, 0, 70]), np.array([1, 0.5, 2, 1, 3])
SURVIVAL = np.column_stack(([2, 2, 1, 2, 5], [1, 1, 0, 0, 1]))
B = {
    "logistic": [1, -1, 1, 1, -1],
    "poisson": AMOUNTS,
    "tweedie": AMOUNTS,
    "gamma": AMOUNTS + 0.1,
    "binomial": np.column_stack((AMOUNTS, [2, 0, 1, 5, 3])),
    "multinomial": list("abcab"),
    "cox": SURVIVAL,
}
CASES = [(name, {}) for name in losses.names()]
CASES += [("cox", {"ties": "breslow"}), ("tweedie", {"tweedie_power": 1}), ("tweedie", {"tweedie_power": 1.9})]


def total(values):
    return np.sum(WEIGHTS @ values)


def at_a_point(name, options):
    """The loss under the `WEIGHTS`, its b, a z, and the weights in the shape of that."""
    loss = loss_for(name, options)
    b = loss.read(B.get(name, np.linspace(-1, 1, 5)))
    z = np.column_stack((Z, Z[::-1], Z**2 / 9)) if b.ndim == 2 else Z
    return loss.on_rows(b, WEIGHTS), b, z, (np.ones(z.shape).T * WEIGHTS).T


@pytest.mark.parametrize(("name", "options"), CASES)
def test_derivatives_match_differences(name, options):
    loss, b, z, w = at_a_point(name, options)
    slopes = loss.slopes(z, b)
    curvatures, coupling = loss.curvatures(z, b, slopes), loss.coupling(z, b, slopes)
    for step in np.eye(z.size).reshape(-1, *z.shape):
        above, below = z + 1e-6 * step, z - 1e-6 * step
        rise = total(loss.values(above, b) - loss.values(below, b)) / 2e-6
        assert np.sum(w * slopes * step) == pytest.approx(rise, abs=1e-6)
        bends = (loss.slopes(above, b) - loss.slopes(below, b)) / 2e-6
        coupled = coupling(w**0.5 * step) / w**0.5 if coupling else 0
        assert curvatures * step + coupled == pytest.approx(bends, abs=1e-6)
    assert loss.values_with(9 * z, b, loss.slopes(9 * z, b)) == pytest.approx(loss.values(9 * z, b))
    assert (loss.cautious(z, b, slopes) >= curvatures - 1e-6).all()


@pytest.mark.parametrize(("name", "options"), CASES)
@pytest.mark.parametrize("s", [0.1, 0.9])
def test_the_slack_is_fenchel_and_youngs_or_above(name, options, s):
    loss, b, z, w = at_a_point(name, options)
    slopes = loss.slopes(z, b)

    def tilted(flat):
        y = flat.reshape(z.shape)
        return total(loss.values(y, b)) - total(s * slopes * y), np.ravel(w * (loss.slopes(y, b) - s * slopes))

    exact = tilted(z.ravel())[0] - minimize(tilted, z.ravel(), jac=True, tol=1e-10).fun
    slack = total(loss.slack(z, b, slopes, s))
    if name == "cox" or (name == "tweedie" and loss.power > 1):
        assert exact <= slack <= 30 * exact
    else:
        assert slack == pytest.approx(exact, abs=1e-7)


def test_margins_that_overflow_exp():
    loss, z, b = loss_for("logistic"), np.array([-1e4, 1e4]), np.ones(2)
    with np.errstate(over="ignore"):
        slopes = loss.slopes(z, b)
    assert loss.values(z, b).tolist() == [1e4, 0] and slopes.tolist() == [-1, 0]
    assert loss.slack(z, b, slopes, 0.5) == pytest.approx([5e3 + np.log(0.5), 0])
    assert loss.response(z).tolist() == [0, 1]
