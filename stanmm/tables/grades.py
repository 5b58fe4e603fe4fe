"""An ordinal outcome that is given in words."""

import pandas as pd

from stanmm.errors import InputError, listing
from stanmm.tables import numbers
from stanmm.tables.labels import as_toml
from stanmm.tables.table import Table


def read_grades(table: Table, name: str) -> pd.Series:
    """Numbers as they are; words as 1, 2, ... in the order that the file or the model declares."""
    texts = table.texts(name)
    held = list(texts.dropna().unique())
    if not held or any(map(numbers.is_number, held)):
        return table.numbers(name)
    order, labels = table.declared_order(name), table.labels(name)
    texts = labels.where(labels.isin(order), texts)  # a declared "none" is a grade, not a gap
    if set(held) - set(order):
        example = as_toml({name: list(labels.dropna().unique())[:30]})
        raise InputError(
            f"{table.place(name)}: the order of the grades cannot be told. List them from "
            f"lowest to highest in [data], as in categories = {example}, which is not sorted "
            "yet: the list is unordered."
        )
    scored = (f"{score} = {label}" for score, label in enumerate(order, start=1))
    table.note(f"{name!r} is scored {listing(scored, 30)}.")
    return texts.map({label: score for score, label in enumerate(order, start=1)}).astype(float)
