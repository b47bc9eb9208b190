"""What a result, or a converted matrix, keeps under ``table`` of how its file was read."""

from dataclasses import replace
from typing import Any

from spca_mpi.io.containers import Container
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.roles import Roles
from spca_mpi.io.sources import Source
from spca_mpi.io.surveyed import Surveyed
from spca_mpi.io.tables.schema import Column, Role, Schema
from spca_mpi.io.tables.tabular import Tabular


def record_of(
    inputs: Inputs, container: Container, stored: Source, features: Source, roles: Roles, dropped: int
) -> dict[str, Any] | None:
    """None if there is nothing to say. A converted matrix hands on the record of the file that it came from."""
    record = dict(container.record or {})
    schema = Schema.from_stored(record["schema"]) if "schema" in record else Schema()
    if isinstance(features, Tabular):
        schema = _schema_of(features, roles)
        record = _summary(features, inputs)
    elif isinstance(stored, Surveyed):
        schema = Schema(**stored.spelling())
    schema = replace(schema, transposed=True if inputs.transpose else None)

    for role, key in ((Role.TARGET, "target"), (Role.OFFSET, "offset")):
        if stored.names and role in roles.vectors:
            record[key] = ",".join(stored.names[place] for place in roles.vectors[role])
    if inputs.target and not inputs.b and Role.TARGET not in roles.vectors:  # it names an array
        record["target"] = inputs.target
    if dropped:
        record["dropped_rows"] = dropped
    if schema != Schema():
        record["schema"] = schema.stored()
    return record or None


def _schema_of(table: Tabular, roles: Roles) -> Schema:
    used = table.kept_columns or table.columns
    places = sorted(set(roles.excluded) - {column.place for column in used})
    excluded = [Column(place, table.header[place] if table.header else None, Role.EXCLUDED) for place in places]
    return Schema(
        columns=tuple(sorted([*used, *excluded], key=lambda column: column.place)),
        header=table.header is not None,
        totals=table.has_totals,
        missing_markers=table.cleaning.missing_markers if table.cleaning else None,
        **table.spelling(),
    )


def _summary(table: Tabular, inputs: Inputs) -> dict[str, Any]:
    """What was done to the columns, by their names."""
    cleaning, columns = inputs.cleaning, table.kept_columns or table.columns
    used = [
        (column, count)
        for column, count in zip(columns, table.missing_counts, strict=True)
        if column.role != Role.DROPPED
    ]
    if not (cleaning.changes_cells or any(column.is_category for column in columns)):
        return {"target": None}
    return {
        "text": cleaning.text,
        "missing": cleaning.missing,
        "levels": {table.label(column): list(column.levels) for column, _ in used if column.is_category},
        "fills": {table.label(column): list(column.fill) for column, _ in used if column.fill is not None},
        "dropped_columns": [table.label(column) for column in columns if column.role == Role.DROPPED],
        "gaps": {table.label(column): count for column, count in used if count},
        "dropped_rows": 0,
        "target": None,
    }
