"""Guesses a table's outcome, and the family that suits it."""

import contextlib
import re

import numpy as np
import pandas as pd

from stanmm.errors import InputError
from stanmm.tables import Table

EXPOSURE = re.compile(
    r"exposure|offset|days|(days|weeks|months|years|time).?(observed|followed|at.?risk)|"
    r"(person|patient).?(time|days|years)",
    re.IGNORECASE,
)
LARGEST_TYPICAL_COUNT, MOST_GRADES = 10, 7


def _family(values: pd.Series) -> str:
    if values.isin([0, 1]).all():
        return "bernoulli"
    if values.between(0, 1).all():
        return "fractional"
    whole, low, skew = (values % 1 == 0).all(), values.min(), values.skew()
    graded = whole and 2 < values.nunique() == np.ptp(values) + 1 <= MOST_GRADES
    if graded and (low != 0 or skew <= 1):
        return "ordinal"
    if whole and low >= 0 and skew > 1 and values[values > 0].median() <= LARGEST_TYPICAL_COUNT:
        return "negative_binomial"
    if low > 0 and skew > 1.5 and abs(np.log(values).skew()) < skew / 3:
        return "lognormal"
    return "two_part" if low == 0 and (values == 0).mean() > 0.15 else "gaussian"


def _values(table: Table, name: str) -> pd.Series:
    """A column's numbers, less any suspect codes, which `check` will ask about. Words give none."""
    with contextlib.suppress(InputError):
        return table.numbers(name, ask=False).dropna()
    values = pd.to_numeric(table.texts(name), errors="coerce").dropna()
    if len(values) < table.texts(name).count() / 2:
        return values.iloc[:0]
    low, high = values.quantile([0.25, 0.75])
    return values[values.between(low - 3 * (high - low), high + 3 * (high - low))]


def guess_outcome(table: Table, candidates: list[str], subject: str) -> tuple[str, dict[str, str]]:
    """The last column that changes within subjects, and its settings for `[model]`.

    Numbers come before a few words, which are taken for grades.
    """
    found = []
    for name in candidates:
        values, texts = _values(table, name), table.texts(name)
        if values.nunique() > 1 or 2 < texts.nunique() <= MOST_GRADES:
            changes = texts.groupby(table.frame[subject]).nunique().max() > 1
            found.append(((not EXPOSURE.fullmatch(name), changes, len(values) > 0), name, values))
    if not found:
        raise InputError(f"{table.source} has no column of numbers that could be the outcome.")
    _, name, values = max(reversed(found), key=lambda entry: entry[0])
    family = _family(values) if len(values) else "ordinal"
    exposures = [n for (plain, *_), n, v in found if not plain and n != name and v.min() > 0]
    exposed = exposures and family == "negative_binomial"
    return name, {"family": family} | ({"exposure": exposures[0]} if exposed else {})
