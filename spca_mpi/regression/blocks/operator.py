"""A block that is a linear operator, as SciPy's and PyLops's are: products with it, and no entries."""

import copy
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.streaming import count_own_code
from spca_mpi.regression.blocks.base import Block
from spca_mpi.regression.rows import by_row

#: How far ⟨Au, v⟩ and ⟨u, Aᴴv⟩ may differ, relative to their usual size, in double and in single precision.
_ADJOINT_DOUBLE, _ADJOINT_SINGLE = 1e-6, 1e-3
_TRANSFORM_COST = 20


class OperatorBlock(Block):
    """Its column norms are not surveyed here, since the ranks estimate them together: see `model.norms`."""

    has_columns = False
    #: For each product, the entries of its input and of its output that count as zero.
    _blanks: dict[str, tuple[Array, Array]] | None = None

    @classmethod
    def takes(cls, A: Any) -> bool:
        return hasattr(A, "matvec") and hasattr(A, "shape")

    def __init__(self, A: Any) -> None:
        super().__init__(A)
        self.operator = A
        self.is_complex = np.dtype(getattr(A, "dtype", None)).kind == "c"
        if self.rows and self.width:
            self._check()

    def rmatvec(self, r: Array, columns: Array | None = None) -> Array:
        r = r.copy() if self.root_weights is None else r * by_row(self.root_weights, r)
        total = r.sum(axis=0)
        out = self._apply("rmatvec", r, self.width)
        if self.means is not None:
            out -= by_row(self.means.conj(), out) * total
        return out if columns is None else out[columns]

    def matvec(self, x: Array) -> Array:
        return self.centred_and_weighted(self._apply("matvec", x.copy(), self.rows), slice(None), x)

    def masked(self, rows: Array, columns: Array) -> "OperatorBlock":
        view = copy.copy(self)
        view._blanks = {"matvec": (~columns, ~rows), "rmatvec": (~rows, ~columns)}
        return view

    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        """By a product for each row, or for each column if those are fewer."""
        norms = np.zeros(self.width)
        if self.width <= self.rows:
            for column in self.all_columns[:, None]:
                norms[column] = np.linalg.norm(self.columns(column)) ** 2
        else:
            for row in range(self.rows):
                norms += np.abs(self.rmatvec(np.eye(1, self.rows, row, b.dtype)[0])) ** 2
        return norms, self.rmatvec(b)

    def entries(self, columns: Array) -> int:
        """An operator stores none. This is what a product with a fast transform costs."""
        return _TRANSFORM_COST * len(columns)

    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        out = np.zeros((len(columns), self.rows), complex if self.is_complex else float)
        for column, row in zip(columns, out, strict=True):
            row[:] = self._apply("matvec", np.eye(1, self.width, column, out.dtype)[0], self.rows)
        return out[:, rows]

    def _apply(self, name: str, vector: Array, length: int) -> Array:
        """A product, in an array of its own. `vector` may be overwritten. A real operator gets real vectors."""
        if vector.ndim == 2:
            return np.stack([self._apply(name, task.copy(), length) for task in vector.T], axis=1)
        out = np.zeros(length, vector.dtype)
        if not self.width:
            return out
        count_own_code()
        product = getattr(self.operator, name)
        blank_input, blank_output = self._blanks[name] if self._blanks else (slice(0), slice(0))
        vector[blank_input] = 0
        if vector.dtype.kind == "c" and not self.is_complex:
            out.real = np.ravel(product(vector.real.copy()))
            out.imag = np.ravel(product(vector.imag.copy()))
        else:
            out[:] = np.ravel(product(vector))
        out[blank_output] = 0
        return out

    def _check(self) -> None:
        """Try both products on random vectors."""
        random, dtype = np.random.default_rng(0), complex if self.is_complex else float
        u, v = (random_vector(random, length, dtype) for length in (self.width, self.rows))
        image, back = self._tried("matvec", u, self.rows), self._tried("rmatvec", v, self.width)
        types = (getattr(self.operator, "dtype", None), image.dtype, back.dtype)
        single = any(kind in (np.float32, np.complex64) for kind in types)
        forward, adjoint = np.vdot(v, image).item(), np.vdot(back, u).item()
        usual = max(np.linalg.norm(image), np.linalg.norm(back))
        if abs(forward - adjoint) > (_ADJOINT_SINGLE if single else _ADJOINT_DOUBLE) * usual:
            cause = "Look for a missing scale factor or transpose"
            if self.is_complex:
                cause = "It must conjugate, and both must be linear over the complex numbers"
            raise InputError(
                "the operator's rmatvec is not the adjoint of its matvec: for random u and v, "
                f"v·(Au) is {forward:.7g}, but (adjoint v)·u is {adjoint:.7g}. {cause}"
            )

    def _tried(self, name: str, vector: Array, length: int) -> Array:
        try:
            out = np.array(getattr(self.operator, name)(vector.copy())).ravel()
        except (NotImplementedError, AttributeError) as error:
            raise InputError(f"the operator needs both matvec and its adjoint, rmatvec: {error}") from None
        except Exception as error:
            raise InputError(f"the operator's {name} raises {type(error).__name__}: {error}") from error
        if len(out) != length or out.dtype.kind not in "iufc":
            raise InputError(f"the operator's {name} must return {length} numbers; got {len(out)} of type {out.dtype}")
        if out.dtype.kind == "c" and not self.is_complex:
            raise InputError(f"the operator's dtype is real, but its {name} returns complex numbers")
        if not np.isfinite(out).all():
            raise InputError(f"the operator's {name} returns NaN or infinity")
        return out


def random_vector(random: np.random.Generator, length: int, dtype: Any) -> Array:
    """Gaussian entries of unit variance, real or complex."""
    if np.dtype(dtype).kind == "c":
        return random.standard_normal(2 * length).view(complex) / np.sqrt(2)
    return random.standard_normal(length)
