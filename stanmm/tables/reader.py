"""From a path or a data frame to a Table."""

import datetime
import numbers
import os
from collections import Counter
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.limits import check_size
from stanmm.errors import InputError, listing
from stanmm.tables import compressed, delimited, exports, formats
from stanmm.tables.labels import as_label, clean
from stanmm.tables.options import Reading
from stanmm.tables.table import Table

HEADER_SEARCH = 50


def read_table(
    source: Any,
    reading: Reading | None = None,
    *,
    sheet: str | None = None,
    expected: Collection[str] = (),
    role: str = "data",
) -> Table:
    """Read a file, a pandas or polars frame, or a matrix. `expected` helps find the header."""
    reading = reading or Reading()
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        table = _read_file(Path(source), reading, sheet, expected)
    else:
        table = _from_frame(_as_frame(source, role), f"the {role} table", reading)
    exports.drop_extra_headers(table)
    if table.frame.empty:
        raise InputError(f"{table.source} has no rows of data below its header.")
    check_size("rows", len(table.frame))
    return table


def _as_frame(source: Any, role: str) -> pd.DataFrame:
    if type(source).__module__.startswith("polars"):
        source = source.lazy().collect()
        frame = pd.DataFrame(source.to_dict(as_series=False))
        for name, kind in source.schema.items():
            if type(kind).__name__ in ("Enum", "Categorical"):
                levels = list(kind.categories) if type(kind).__name__ == "Enum" else None
                frame[name] = pd.Categorical(frame[name], levels)
        return frame
    if hasattr(source, "toarray"):
        source = source.toarray()
    if not isinstance(source, pd.DataFrame | np.ndarray | dict | list):
        raise InputError(
            f"The {role} should be a file's path or a data frame, not {type(source).__name__}."
        )
    return pd.DataFrame(source)


def _read_file(path: Path, reading: Reading, sheet: str | None, expected: Collection[str]) -> Table:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(
            f"There is no file {path}. Paths in a model file start from the model file's folder."
        )
    try:
        if suffix in formats.SPREADSHEETS:
            return _from_grid(
                formats.read_sheet(path, sheet, expected), path.name, reading, expected
            )
        if suffix in {*formats.R_FILES, *formats.PARQUET, *formats.STATISTICAL}:
            frame, of_values, of_columns = formats.read_typed(
                path, sheet, reading.encoding, expected
            )
            table = _from_frame(frame, path.name, reading)
            table.value_labels, table.variable_labels = of_values, of_columns
            table.typed_text = [
                as_label(name)
                for name, column in frame.items()
                if pd.api.types.infer_dtype(column) == "string"
            ]
            return table
        raw = compressed.read_bytes(path)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"{path.name} could not be read as a {suffix} file ({error}). "
            "Check its ending, or export it again as CSV."
        ) from error
    notes: list[str] = []
    text = delimited.decode(raw, reading.encoding, path.name, notes)
    rows, separator = delimited.split(text, path.name)
    table = _from_grid(rows, path.name, reading, expected)
    table.semicolons = separator == ";"
    table.notes += notes
    return table


def _cell(value: Any) -> str | float | None:
    """A cell as text, a float or None. Whole numbers too long for a float stay text."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    if isinstance(value, str):
        return clean(value) or None
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, numbers.Integral) and abs(int(value)) > 2**53:
        return str(value)
    if isinstance(value, numbers.Real | np.bool_ | Decimal):
        return float(str(value)) if isinstance(value, np.float32) else float(value)
    if isinstance(value, datetime.date | np.datetime64):
        return as_label(pd.Timestamp(value))
    return str(value)


def _from_frame(frame: pd.DataFrame, source: str, reading: Reading) -> Table:
    check_size("rows", len(frame))
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    cells = pd.DataFrame(
        {
            i: [_cell(value) for value in column.array]
            for i, (_, column) in enumerate(frame.items())
        },
        index=pd.RangeIndex(1, len(frame) + 1),
        dtype=object,
    )
    cells.columns = pd.Index([as_label(column) for column in frame.columns], dtype=object)
    factors = {
        as_label(name): [as_label(_cell(level)) for level in column.cat.categories]
        for name, column in frame.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    return Table(cells.dropna(how="all"), source, reading, factors=factors)


def _header_row(rows: dict[int, list[Any]], expected: Collection[str]) -> int:
    """The row with most of the expected names, or else the first that is about full width."""
    top = dict(list(rows.items())[:HEADER_SEARCH])
    wanted = {clean(name).casefold() for name in expected}
    hits = {n: len(wanted & {str(cell).casefold() for cell in row}) for n, row in top.items()}
    filled = {n: sum(cell is not None for cell in row) for n, row in top.items()}
    if max(hits.values()) > 1:
        return max(hits, key=lambda n: hits[n])
    usual = Counter(filled.values()).most_common(1)[0][0]
    return next(n for n in top if filled[n] >= min(usual, max(2, usual - 1)))


def _from_grid(
    grid: dict[int, list[Any]], source: str, reading: Reading, expected: Collection[str]
) -> Table:
    rows = {n: [_cell(value) for value in row] for n, row in grid.items()}
    rows = {n: row for n, row in rows.items() if any(cell is not None for cell in row)}
    if not rows:
        raise InputError(f"{source} is empty. It needs a header and a row for each record.")
    first = _header_row(rows, expected)
    header = rows[first]
    body = {n: row for n, row in rows.items() if n > first}
    longer = [n for n, row in body.items() if any(c is not None for c in row[len(header) :])]
    row_names = len({row[0] for row in body.values()}) == len(body)
    if row_names and {len(row) for row in body.values()} == {len(header) + 1} and longer:
        header, longer = [None, *header], []  # R writes row names without a header
    if longer:
        raise InputError(
            f"{source}, row {listing(longer)}: more cells than the header has. "
            "Put quotation marks around any value that holds the separator."
        )
    width = len(header)
    named = max(i for i, name in enumerate(header) if name is not None) + 1
    frame = pd.DataFrame(
        [(row + [None] * width)[:width] for row in body.values()],
        index=list(body),
        columns=[f"column {i + 1}" if c is None else as_label(c) for i, c in enumerate(header)],
        dtype=object,
    )
    kept = [name is not None or frame.iloc[:, i].notna().any() for i, name in enumerate(header)]
    table = Table(frame.loc[:, kept], source, reading)
    if above := [n for n in rows if n < first]:
        table.note(f"{table.place(None, above)}: skipped as a title above the header.")
    if shorter := [n for n, row in body.items() if len(row) < named]:
        table.note(f"{table.place(None, shorter)}: the last cells are absent and count as missing.")
    return table
