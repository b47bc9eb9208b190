from functools import cache
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

from spca_mpi import InputError, minimize
from spca_mpi import framework as fw

from support import complex_normal

WEIGHTS = np.array([[0.5, 9.0], [1.0, 0.0], [2.0, 1.0]])


def regression(kind):
    A, B = (kind_of(kind, complex_normal(seed, 12, columns)) for seed, columns in enumerate([3, 2]))
    return A, B, lambda X: np.linalg.norm(A @ X - B) ** 2 / 2, lambda X: A.conj().T @ (A @ X - B)


def kind_of(kind, array):
    return array if kind is complex else array.real


def sets(kind, X):
    center = kind_of(kind, 0.05 + 0.05j)
    return {
        "none": (None, []),
        "ball": (fw.Ball(0.2, center), [cp.norm(X - center, "fro") <= 0.2]),
        "l1 ball": (fw.L1Ball(0.2), [cp.sum(cp.abs(X)) <= 0.2]),
    }


@cache
def by_cvxpy(kind, where):
    (A, B, *_), X = regression(kind), cp.Variable((3, 2), complex=kind is complex)
    constraint, rules = sets(kind, X)[where]
    cp.Problem(cp.Minimize(cp.sum_squares(A @ X - B) / 2 + cp.sum(cp.multiply(WEIGHTS, cp.abs(X)))), rules).solve(
        "CLARABEL"
    )
    return constraint, X.value


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("where", ["none", "ball", "l1 ball"])
@pytest.mark.parametrize("name", ["proximal", "diagonal", "newton", "jacobi", "rows", "dc"])
def test_a_matrix_agrees_with_cvxpy(kind, where, name):
    A, _, f, gradient = regression(kind)
    approximation = {
        "proximal": None,
        "diagonal": fw.GradientProjection(scaling=lambda X: 10 + np.abs(X)),
        "newton": fw.GradientProjection(scaling=np.kron(A.conj().T @ A, np.eye(2))),
        "jacobi": fw.Jacobi(),
        "rows": fw.Jacobi([[0, 1], [5, 4], [2, 3]], tau=1.0),
        "dc": fw.DC(lambda X: f(X) + np.vdot(X, X).real, lambda X: gradient(X) + 2 * X),
    }[name]
    constraint, expected = by_cvxpy(kind, where)
    options = {"approximation": approximation, "constraint": constraint, "penalty": fw.L1(WEIGHTS)}
    result = minimize(f, gradient, np.ones((3, 2), kind), tol=1e-5, **options)
    assert result.converged and result.x.dtype == kind and result.x == pytest.approx(expected, abs=3e-4)
    assert where != "none" or result.x[0, 1] == 0
    assert fw.check_approximation(f, gradient, np.ones((3, 2), kind), **options)


def test_a_hermitian_scaling_is_newtons_step():
    A, B, f, gradient = regression(complex)
    newton = fw.GradientProjection(scaling=np.kron(A.conj().T @ A, np.eye(2)))
    result = minimize(f, gradient, np.zeros((3, 2), complex), approximation=newton)
    assert result.iterations == 1 and result.x == pytest.approx(np.linalg.lstsq(A, B)[0])


def test_the_users_own_parts_see_the_shape_of_x():
    Z = complex_normal(0, 3, 3)
    Z += Z.conj().T
    values, vectors = np.linalg.eigh(Z)
    nearest = (lambda X: np.linalg.norm(X - Z) ** 2 / 2, lambda X: X - Z, np.zeros_like(Z))

    def project(X):
        values, vectors = np.linalg.eigh(X)
        return vectors * np.maximum(values, 0) @ vectors.conj().T

    def shrink(X, step):
        left, values, right = np.linalg.svd(X)
        return left * np.maximum(values - step, 0) @ right

    semidefinite = vectors * np.maximum(values, 0) @ vectors.conj().T
    shrunk = vectors * (values - np.clip(values, -1, 1)) @ vectors.conj().T
    for expected, options in [
        (semidefinite, {"constraint": SimpleNamespace(project=project)}),
        (semidefinite, {"approximation": lambda X: project((X + Z) / 2), "stop": "best-response"}),
        (shrunk, {"penalty": fw.Penalty(lambda X: np.linalg.norm(X, "nuc"), shrink)}),
        (Z, {"approximation": fw.Jacobi(4, solve=lambda entries, X: Z.ravel()[entries] + 0 * X[2, 2])}),
    ]:
        result = minimize(*nearest, **options)
        assert result.converged and result.x == pytest.approx(expected, abs=1e-5)


def test_conditional_gradient_finds_the_phase():
    c = np.array([1j, 3 - 4j, 2])
    options = {"approximation": fw.ConditionalGradient(), "constraint": fw.L1Ball(5)}
    assert minimize(lambda x: np.vdot(c, x).real, lambda x: c, 0 * c, **options).x == pytest.approx([0, -3 + 4j, 0])


def test_bounds_have_the_shape_of_x():
    result = minimize(
        lambda X: np.sum((X - 1) ** 2), lambda X: 2 * (X - 1), np.zeros((3, 2)), constraint=fw.Box(0, WEIGHTS)
    )
    assert result.x == pytest.approx(np.minimum(WEIGHTS, 1))


@pytest.mark.parametrize("shape", [(3, 1), (1, 3)])
def test_a_row_or_a_column_is_a_flat_vector(shape):
    c = np.arange(3.0)
    assert minimize(lambda x: (x - c) @ (x - c), lambda x: 2 * (x - c), np.ones(shape)).x == pytest.approx(c)


def test_the_checker_finds_a_conjugated_gradient():
    *_, f, gradient = regression(complex)
    assert not fw.check_approximation(f, lambda X: gradient(X).conj(), np.ones((3, 2), complex), None).gradient_is_right


@pytest.mark.parametrize(
    ("kind", "changes", "cause"),
    [
        (complex, {"constraint": fw.Box(0, 1)}, "Box"),
        (complex, {"constraint": fw.Simplex()}, "Simplex"),
        (complex, {"f": lambda X: np.vdot(X, X)}, "must be real"),
        (complex, {"approximation": fw.GradientProjection(scaling=np.full((3, 2), 1j))}, "scaling"),
        (float, {"constraint": fw.Ball(1, 1j)}, "center is complex"),
        (float, {"gradient": lambda X: 1j * X}, "must be real"),
        (float, {"gradient": lambda X: X.T}, r"shape \(2, 3\)"),
        (float, {"penalty": fw.L1(WEIGHTS.T)}, r"shape \(2, 3\)"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(kind, changes, cause):
    *_, f, gradient = regression(kind)
    with pytest.raises(InputError, match=cause):
        minimize(**{"f": f, "gradient": gradient, "x0": np.ones((3, 2), kind)} | changes)
