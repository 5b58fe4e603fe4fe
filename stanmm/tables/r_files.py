"""R's .rds and .RData files, with what their columns declare."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


@dataclass
class _Labelled:
    values: Any
    labels: dict[Any, str]


def _labelled(values: Any, attributes: Any) -> _Labelled:
    """A column of haven's, without the values that it declares missing."""
    column, codes = pd.Series(values), attributes.get("labels")
    absent = column.isin(np.asarray(attributes.get("na_values", [])))
    if "na_range" in attributes:
        absent |= column.between(*np.asarray(attributes["na_range"]))
    labels = {}
    if hasattr(codes, "coords"):
        labels = dict(zip(codes.values, map(str, codes.coords[codes.dims[0]].values), strict=True))
    return _Labelled(column.mask(absent).array, labels)


def _data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
    """Value labels go to `attrs`. A matrix, such as scale() makes, becomes its columns."""
    from rdata.conversion import DEFAULT_CLASS_MAP

    if not isinstance(columns, dict):
        return DEFAULT_CLASS_MAP["data.frame"](columns, attributes)
    flat, labels = {}, {}
    for name, values in columns.items():
        if isinstance(values, _Labelled):
            flat[name], labels[name] = values.values, values.labels
        elif getattr(values, "ndim", 1) == 2:
            for i, column in enumerate(np.asarray(values).T, start=1):
                flat[name if values.shape[1] == 1 else f"{name}.{i}"] = column
        else:
            flat[name] = values
    frame = DEFAULT_CLASS_MAP["data.frame"](flat, attributes)
    frame.attrs["value_labels"] = labels
    return frame


def read_r_objects(path: Path) -> dict[str, Any]:
    """The objects in an .rds or .RData file, with dates and value labels kept."""
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda values, _: pd.to_datetime(pd.Series(values, dtype=float), unit="D").values,
        "POSIXct": lambda values, _: pd.to_datetime(pd.Series(values), unit="s").values,
        "haven_labelled": _labelled,
        "data.frame": _data_frame,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.suffix.lower() == ".rds":
            return {path.stem: rdata.read_rds(path, constructor_dict=classes)}
        return rdata.read_rda(path, constructor_dict=classes)
