"""``--split``: whether a command's ranks load columns or rows, and what that makes of its other options."""

from dataclasses import replace
from typing import Any

import click
from click.core import ParameterSource

from spca_mpi.comm.group import Group
from spca_mpi.core.errors import InputError
from spca_mpi.io.genotypes.loading import Study, load_genotypes
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import Share, load_regression
from spca_mpi.io.loading_rows import load_band
from spca_mpi.regression.methods.registry import default_topology
from spca_mpi.regression.splits import is_tall, require_suited


class Splitting:
    """Made from a command's options, before anything is loaded. A command without ``--split`` goes by columns."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options, self.asked = options, options.get("split", "columns")
        is_named = click.get_current_context().get_parameter_source("method") != ParameterSource.DEFAULT
        self._obstacle = None
        try:
            require_suited(options["method"] if is_named else None, options["wire"])
        except InputError as error:
            self._obstacle = str(error)

    def require_possible(self, is_genetic: bool) -> None:
        if self.asked == "rows" and is_genetic:
            raise InputError("genotype files are stored by variants, so they need --split columns")
        if self.asked == "rows" and self._obstacle:
            raise InputError(f"{self._obstacle}. Leave that option out, or use --split columns")

    def topology(self, by_rows: bool) -> str:
        return self._options["topology"] or default_topology(None if by_rows else self._options["method"])

    def load(self, group: Group, inputs: Inputs, is_genetic: bool) -> tuple[Share, Study | None]:
        """Collective. Rank 0 gets the `Study`, if the files hold genotypes."""
        if is_genetic:
            share, study = load_genotypes(group, inputs, self.topology(by_rows=False))
        else:
            share, study = self._load_matrix(group, inputs), None
        if self.asked == "auto":
            share = replace(share, notes=[*share.notes, f"--split auto chose {self._choice(group, share, is_genetic)}"])
        return share, study

    def settled(self, share: Share) -> dict[str, Any]:
        """The options that depend on how it was loaded."""
        if share.band is None:
            return {"split": "columns"} if self.asked == "auto" else {}
        return {"split": "rows", "method": self._options["method"] and "working-set"}

    def _load_matrix(self, group: Group, inputs: Inputs) -> Share:
        share = None
        if self.asked == "rows":
            share = load_band(group, inputs, self.topology(by_rows=True))
        elif self.asked == "auto" and group.size > 1 and not self._obstacle:
            share = load_band(group, inputs, self.topology(by_rows=True), suits=is_tall)
        return share or load_regression(group, inputs, self.topology(by_rows=False))

    def _choice(self, group: Group, share: Share, is_genetic: bool) -> str:
        if share.band:
            return f"rows, since A is tall ({share.band.height:,} × {share.width:,})"
        if is_genetic:
            return "columns, since the files hold genotypes"
        if group.size == 1:
            return "columns, since there is one rank"
        if self._obstacle:
            return f"columns, since {self._obstacle}"
        return f"columns, since A is not tall ({len(share.b):,} × {share.width:,})"
