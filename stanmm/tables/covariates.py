"""Whether a covariate holds numbers or categories."""

import re

import pandas as pd

from stanmm.errors import listing
from stanmm.tables import numbers
from stanmm.tables.labels import as_label, as_toml
from stanmm.tables.questions import question_twins
from stanmm.tables.table import Table

PLACES = re.compile(
    r"(site|cent(er|re)|clinic|hospital|practice|school|therapist|region|country|ward|stratum)"
    r"[_ .]?(id|no|num|code)?",
    re.IGNORECASE,
)
MOST_CODES = 30


def _holds_codes(table: Table, name: str, texts: pd.Series) -> bool:
    """Whether the source says that these numbers are names: by their type, or by leading zeros."""
    column, distinct = table.find(name), texts.unique()
    if column in table.factors:
        return True
    if not all(text.isdigit() for text in distinct):
        return False
    padded = len(set(map(len, distinct))) == 1 and any(re.match(r"0\d", t) for t in distinct)
    return (padded or column in table.typed_text) and len(distinct) <= MOST_CODES


def _note_doubts(table: Table, name: str, texts: pd.Series, named: pd.Series) -> None:
    mend = f"If they are categories, write C({name})."
    if named.any():
        unnamed = listing(sorted(texts[~named].unique()))
        table.note(f"{name!r} is read as numbers, since {unnamed} has no value label. {mend}")
    elif PLACES.fullmatch(name) and texts.nunique() > 2 and texts.str.isdigit().all():
        text = f"{name!r} is read as numbers, and gets one slope. {mend}"
        table.warn(text, shareable=text)
    elif table.find(name) in table.typed_text:
        table.note(f"{name!r} is stored as text, and is read as numbers. {mend}")


def read_covariate(table: Table, name: str, categorical: bool = False) -> pd.Series:
    """Categories where the source or `categories` says so; else numbers where most cells are."""
    texts, stated = table.texts(name).dropna(), table.reading.categories_of(name)
    if not categorical:
        texts = numbers.without_unit(texts)[0]
    numeric = texts.isin([text for text in texts.unique() if numbers.is_number(text)])
    named = texts.map(as_label).isin(list(table.value_labels.get(table.find(name), {})))
    wanted = numeric.all() if categorical else 2 * numeric.sum() > len(texts)
    if texts.empty or stated is False:
        return table.numbers(name)
    if wanted and not named.all() and stated is None:
        if categorical and table.find(name) not in table.factors and not named.any():
            return table.numbers(name, ask=False)
        if not categorical and not _holds_codes(table, name, texts):
            _note_doubts(table, name, texts, named)
            return table.numbers(name)
        if not categorical:
            table.note(
                f"{name!r} is stored as codes, so it is read as categories. For a slope, set "
                f"categories = {as_toml({name: False})} in [data]."
            )
        elif numeric.all() and table.in_numeric_order(name):
            return table.numbers(name, ask=False)
    labels = table.labels(name)
    question_twins(table, name, labels, refuse=False)
    return labels.astype(pd.CategoricalDtype(table.in_order(name, labels.dropna())))
