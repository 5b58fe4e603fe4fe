"""R's .rds and .RData files, with what their columns declare."""

import warnings
from collections.abc import Callable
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


def _variable_labels(frame: Any, convert: Callable[[Any], Any]) -> dict[str, str]:
    """From a data frame as it was parsed, since conversion drops a plain column's attributes.

    haven and Hmisc put `label` on each column, and foreign puts all the labels on the frame.
    """
    from rdata.conversion import convert_attrs

    frame = frame.referenced_object or frame
    own = convert_attrs(frame, convert)
    found = own.get("variable.labels", own.get("var.labels"))
    if hasattr(found, "coords"):
        return dict(zip(map(str, found[found.dims[0]].values), map(str, found.values), strict=True))
    if found is None or len(found) != len(frame.value):
        found = [convert_attrs(column, convert).get("label") for column in frame.value]
    return {
        str(name): str(np.ravel(label)[0])
        for name, label in zip(own.get("names", ()), found, strict=False)
        if np.size(label) == 1 and isinstance(np.ravel(label)[0], str)
    }


def read_r_objects(path: Path) -> dict[str, Any]:
    """The objects in an .rds or .RData file, with dates and labels kept."""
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
        single = path.suffix.lower() == ".rds"
        parsed = rdata.parser.parse_file(path, extension=".rds" if single else ".rda")
        converter = rdata.conversion.SimpleConverter(classes)
        converted = converter.convert(parsed)
        objects = {path.stem: converted} if single else converted
        node: Any = parsed.object
        for value in objects.values():  # an .RData file is a linked list of them
            own, node = (node, None) if single else node.value
            if isinstance(value, pd.DataFrame):
                value.attrs["variable_labels"] = _variable_labels(own, converter.convert)
        return objects
