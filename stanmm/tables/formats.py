"""Spreadsheets, and the files of SPSS, Stata, SAS, R and Arrow."""

import importlib
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from stanmm.errors import InputError, listing, suggest
from stanmm.tables.labels import as_label, clean

SPREADSHEETS = {".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"}
R_FILES = {".rds", ".rdata", ".rda"}
PARQUET = {".parquet", ".pq"}
STATISTICAL = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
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


def _pick(tables: dict[str, Any], sheet: str | None, path: Path) -> Any:
    if sheet is not None and sheet not in tables:
        raise InputError(f"{path.name} has no table {sheet!r}. {suggest(sheet, tables)}")
    if not tables:
        raise InputError(f"{path.name} holds no table. Save a data frame or a filled sheet in it.")
    if sheet is None and len(tables) > 1:
        raise InputError(
            f"{path.name} holds several tables: {listing(tables)}. "
            f'Name one beside the file: sheet = "{next(iter(tables))}".'
        )
    return tables[sheet or next(iter(tables))]


def read_sheet(path: Path, sheet: str | None) -> dict[int, list[Any]]:
    """A sheet's cells by row number."""
    from python_calamine import CalamineWorkbook

    with path.open("rb") as handle:
        book = CalamineWorkbook.from_filelike(handle)
    sheets = {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in book.sheet_names
    }
    rows = _pick({name: rows for name, rows in sheets.items() if rows}, sheet, path)
    return dict(enumerate(rows, start=1))


def read_r_objects(path: Path) -> dict[str, Any]:
    """The objects in an .rds or .RData file, with dates and value labels kept."""
    import rdata

    def labelled(values: Any, attributes: Any) -> Any:
        codes = attributes.get("labels")
        if not hasattr(codes, "coords"):
            return values
        names = dict(zip(codes.values, codes.coords[codes.dims[0]].values, strict=True))
        present = set(pd.Series(values).dropna())
        return (
            [str(names[v]) if v in names else None for v in values]
            if present <= set(names)
            else values
        )

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda values, _: pd.to_datetime(pd.Series(values, dtype=float), unit="D").values,
        "POSIXct": lambda values, _: pd.to_datetime(pd.Series(values), unit="s").values,
        "haven_labelled": labelled,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.suffix.lower() == ".rds":
            return {path.stem: rdata.read_rds(path, constructor_dict=classes)}
        return rdata.read_rda(path, constructor_dict=classes)


def read_typed(
    path: Path, sheet: str | None, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """A file that knows its own header and types, with its value labels."""
    suffix = path.suffix.lower()
    if suffix in PARQUET:
        _extra("pyarrow", path)
        return pd.read_parquet(path), {}
    if suffix in R_FILES:
        frames = {
            str(name): value.to_pandas() if hasattr(value, "coords") else pd.DataFrame(value)
            for name, value in read_r_objects(path).items()
            if getattr(value, "ndim", 0) == 2
        }
        return _pick(frames, sheet, path), {}
    frame, meta = getattr(_extra("pyreadstat", path), STATISTICAL[suffix])(
        str(path), encoding=encoding
    )
    return frame, {
        clean(column): {as_label(code): clean(label) for code, label in labels.items()}
        for column, labels in meta.variable_value_labels.items()
    }
