"""Spreadsheets, and the files of SPSS, Stata, SAS, R and Arrow."""

import importlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from stanmm.errors import InputError, listing, suggest
from stanmm.tables.labels import as_label, clean
from stanmm.tables.r_files import read_r_objects

SPREADSHEETS = {".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"}
R_FILES = {".rds", ".rdata", ".rda"}
PARQUET = {".parquet", ".pq"}
STATISTICAL = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def _extra(module: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {path.name} needs {module}, which comes with stanmm's `formats` extra: "
            f"pip install {module}"
        ) from None


def _pick(tables: dict[str, Any], sheet: str | None, path: Path, expected: Collection[str]) -> Any:
    if sheet is not None and sheet not in tables:
        raise InputError(f"{path.name} has no table {sheet!r}. {suggest(sheet, tables)}")
    if not tables:
        raise InputError(f"{path.name} holds no table. Save a data frame or a filled sheet in it.")
    if sheet is None and len(tables) > 1:
        wanted = {clean(name).casefold() for name in expected}

        def hits(name: str) -> int:
            rows = tables[name][:50] if isinstance(tables[name], list) else [tables[name].columns]
            return max(len(wanted & {clean(str(c)).casefold() for c in row}) for row in rows)

        raise InputError(
            f"{path.name} holds several tables: {listing(tables)}. "
            f'Name one beside the file: sheet = "{max(tables, key=hits)}".'
        )
    return tables[sheet or next(iter(tables))]


def read_sheet(path: Path, sheet: str | None, expected: Collection[str]) -> dict[int, list[Any]]:
    """A sheet's cells by row number."""
    from python_calamine import CalamineWorkbook

    with path.open("rb") as handle:
        book = CalamineWorkbook.from_filelike(handle)
    sheets = {}
    for name in [sheet] if sheet in book.sheet_names else book.sheet_names:
        try:
            cells = book.get_sheet_by_name(name, load_merged_cells=False)
            sheets[name] = cells.to_python(skip_empty_area=False)
        except Exception as error:
            if "limit" not in str(error):
                raise
            raise InputError(
                f"{path.name}, sheet {name!r}: a stray cell lies far from the table. Go to it "
                "with Ctrl+End and delete its row and column, or copy the table to a new workbook."
            ) from error
    rows = _pick({name: rows for name, rows in sheets.items() if rows}, sheet, path, expected)
    return dict(enumerate(rows, start=1))


def _as_frame(value: Any) -> pd.DataFrame:
    return value if isinstance(value, pd.DataFrame) else pd.DataFrame(value)


def _read_parquet(path: Path) -> pd.DataFrame:
    """Arrow restores only categories of text. pandas' own metadata names the others."""
    _extra("pyarrow", path)
    frame = pd.read_parquet(path)
    written = _extra("pyarrow.parquet", path).read_schema(path).pandas_metadata or {}
    names = [c["name"] for c in written.get("columns", []) if c["pandas_type"] == "categorical"]
    return frame.astype({name: "category" for name in names if name in frame})


def read_typed(
    path: Path, sheet: str | None, encoding: str | None, expected: Collection[str]
) -> tuple[pd.DataFrame, dict[str, dict[str, str]], dict[str, str]]:
    """A file that knows its own header and types, with its value and variable labels."""
    suffix = path.suffix.lower()
    if suffix in PARQUET:
        return _read_parquet(path), {}, {}
    if suffix in R_FILES:
        frames = {
            str(name): value.to_pandas() if hasattr(value, "coords") else _as_frame(value)
            for name, value in read_r_objects(path).items()
            if getattr(value, "ndim", 0) == 2
        }
        frame = _pick(frames, sheet, path, expected)
        value_labels = frame.attrs.pop("value_labels", {})
        described = frame.attrs.pop("variable_labels", {})
    else:
        read = getattr(_extra("pyreadstat", path), STATISTICAL[suffix])
        frame, meta = read(str(path)) if suffix == ".por" else read(str(path), encoding=encoding)
        value_labels, described = meta.variable_value_labels, meta.column_names_to_labels
    of_values = {
        clean(column): {as_label(code): clean(label) for code, label in labels.items()}
        for column, labels in value_labels.items()
    }
    return frame, of_values, {clean(c): clean(text) for c, text in described.items() if text}
