"""Genotypes with covariates after them: two blocks side by side, each of which keeps its own kernels."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.genotypes import Genotypes
from spca_mpi.regression.blocks.dense.block import DenseBlock
from spca_mpi.regression.blocks.matrix import Coordinates, MatrixBlock, Submatrix, Sweep
from spca_mpi.regression.blocks.narrow.genotypes import GenotypeBlock
from spca_mpi.runtime.threads import Team


class _Share(NamedTuple):
    """One part's share of a list of columns."""

    part: MatrixBlock
    span: slice  #: of all its columns, in the whole block
    places: Array  #: in the list
    columns: Array  #: as the part numbers them


class JoinedBlock(MatrixBlock):
    can_sweep = True
    entry_bytes = GenotypeBlock.entry_bytes

    @classmethod
    def takes(cls, A: Any) -> bool:
        return isinstance(A, Genotypes) and A.covariates.size > 0

    def __init__(self, A: Genotypes) -> None:
        super().__init__(A)
        variants = len(A.calls)
        self.parts: list[MatrixBlock] = [GenotypeBlock(A[:, :variants]), DenseBlock(A.covariates)]
        self._spans = [slice(0, variants), slice(variants, self.width)]

    def employ(self, team: Team) -> None:
        super().employ(team)
        for part in self.parts:
            part.employ(team)

    def view(self, weights: Array | None, centre: bool) -> Self:
        view = self._of([part.view(weights, centre) for part in self.parts])
        view.root_weights = view.parts[0].root_weights
        view.means = np.concatenate([part.means for part in view.parts if part.means is not None]) if centre else None
        return view

    def shifted(self, offsets: Array) -> Self | None:
        parts = [part.shifted(offsets[span]) for part, span in zip(self.parts, self._spans, strict=True)]
        return self._of(parts) if all(parts) else None

    def masked(self, rows: Array, columns: Array) -> Self:
        return self._of([part.masked(rows, columns[span]) for part, span in zip(self.parts, self._spans, strict=True)])

    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        norms, products = zip(*(part.survey(b, for_sweeps) for part in self.parts), strict=True)
        return np.concatenate(norms), np.concatenate(products)

    def reweighted_for_steps(self, factors: Array, columns: Array, task: int = 0) -> tuple[Self, Array]:
        views, norms = list(self.parts), np.empty(len(columns))
        for part, _, places, own in self._shares(columns):
            views[self.parts.index(part)], norms[places] = part.reweighted_for_steps(factors, own, task)
        return self._of(views), norms

    @property
    def has_estimates(self) -> bool:
        return True

    def estimate(self, r: Array, columns: Array, lengths: Array, values: Array, errors: Array) -> None:
        for part, span, _, own in self._shares(columns):
            part.estimate(r, own, lengths[span], values[span], errors[span])

    def sweeper(self, problem: Coordinates, scale: float, shuffled: bool) -> Sweep:
        sweeps = [
            (places, part.sweeper(problem.at(places)._replace(columns=own), scale, shuffled))
            for part, _, places, own in self._shares(problem.columns)
        ]

        def in_turn(y: Array, image: Array, target: Array) -> Array:
            change = np.zeros(self.rows)
            for places, sweep in sweeps:
                moved = np.empty(len(places))
                change += sweep(y[places], image + change, moved)
                target[places] = moved
            return change

        return in_turn

    def submatrix(self, columns: Array, norms: Array, scale: float, x: Array) -> Submatrix:
        parts = [
            (places, part.submatrix(own, norms[places], scale, x[places]))
            for part, _, places, own in self._shares(columns)
        ]
        return _JoinedSubmatrix(self, columns, parts) if parts else super().submatrix(columns, norms, scale, x)

    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        out = np.empty((len(columns), len(range(self.rows)[rows])))
        for part, _, places, own in self._shares(columns):
            out[places] = part.stored_columns(own, rows)
        return out

    def _dots(self, columns: Array, r: Array, out: Array) -> None:
        for part, _, places, own in self._shares(columns):
            found = np.empty_like(out[places])
            part._dots(own, r, found)
            out[places] = found

    def _combine(self, columns: Array, factors: Array, out: Array) -> None:
        for part, _, places, own in self._shares(columns):
            part._combine(own, factors[places], out)

    def _of(self, parts: list[Any]) -> Self:
        block = copy.copy(self)
        block.parts = parts
        return block

    def _shares(self, columns: Array) -> Iterator[_Share]:
        """Those that are not empty."""
        for part, span in zip(self.parts, self._spans, strict=True):
            places = ((span.start <= columns) & (columns < span.stop)).nonzero()[0]
            if len(places):
                yield _Share(part, span, places, columns[places] - span.start)


class _JoinedSubmatrix(Submatrix):
    """Of ascending columns. A panel that straddles two parts leaves out the products between them."""

    def __init__(self, block: MatrixBlock, columns: Array, parts: list[tuple[Array, Submatrix]]) -> None:
        super().__init__(block, columns)
        self._parts = parts
        self.panel = min(part.panel for _, part in parts)

    def image(self, step: Array) -> Array:
        first, *others = (part.image(step[places]) for places, part in self._parts)
        return sum(others, first)

    def products(self, image: Array) -> Array:
        return np.concatenate([part.products(image) for _, part in self._parts])

    def panel_grams(self, edges: Array, out: Array) -> None:
        for places, part in self._parts:
            start, stop = places[0], places[-1] + 1
            own_edges = np.unique(edges.clip(start, stop)) - start
            part.panel_grams(own_edges, out[start:stop])
            if before := start - edges[edges <= start][-1]:  # its first panel began in the part before
                rows = out[start : start + own_edges[1]]
                rows[:] = np.roll(rows, before, axis=1)
