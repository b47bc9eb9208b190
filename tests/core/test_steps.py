import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError
from spca_mpi.core.steps import Armijo, QuadraticLine, SmoothLine, step_rule


@given(st.floats(-10, 10), st.floats(0, 10))
def test_closed_form_beats_a_grid(slope, curvature):
    line = QuadraticLine(slope, curvature)
    assert line.change(line.minimiser()) <= min(map(line.change, np.linspace(0, 1, 101))) + 1e-12


@pytest.mark.parametrize(("centre", "expected"), [(-1, 0), (0.3, 0.3), (2, 1)])
def test_root_finding_has_the_corrected_inequalities(centre, expected):
    line = SmoothLine(
        math.sinh(-centre), lambda t: math.cosh(t - centre) - math.cosh(centre), lambda t: math.sinh(t - centre)
    )
    assert line.minimiser() == pytest.approx(expected)


def test_exact_search_descends_on_a_line_that_is_not_convex():
    def change(t):
        return 0.5 * t - 0.2 * math.sin(9 * t) + 1 - math.cos(5 * t)

    line = SmoothLine(-1.3, change, lambda t: 0.5 - 1.8 * math.cos(9 * t) + 5 * math.sin(5 * t))
    assert change(line.minimiser()) < 0


def test_armijo_takes_the_largest_power_that_descends_enough():
    assert Armijo(0.1, 0.5)(QuadraticLine(-1, 10)) == 0.125


def test_decreasing_follows_the_papers_recursion():
    rule = step_rule("decreasing", 0.9, 0.1)
    assert [rule(None), rule(None)] == pytest.approx([0.9, 0.9 * (1 - 0.09)])


@pytest.mark.parametrize("arguments", [("newton",), ("exact", 0.5), ("constant", 2), ("armijo", None, 0.1)])
def test_bad_rules_are_refused(arguments):
    with pytest.raises(InputError):
        step_rule(*arguments)
