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


def guess_outcome(table: Table, candidates: list[str], subject: str) -> tuple[str, dict[str, str]]:
    """The last numeric column that changes within subjects, and its settings for `[model]`."""
    found = []
    for name in candidates:
        with contextlib.suppress(InputError):
            values = table.numbers(name, ask=False).dropna()
            if values.nunique() > 1:
                changes = values.groupby(table.frame[subject]).nunique().max() > 1
                found.append(((not EXPOSURE.fullmatch(name), changes), name, values))
    if not found:
        raise InputError(f"{table.source} has no column of numbers that could be the outcome.")
    _, name, values = max(reversed(found), key=lambda entry: entry[0])
    family = _family(values)
    exposures = [n for (plain, _), n, v in found if not plain and n != name and v.min() > 0]
    exposed = exposures and family == "negative_binomial"
    return name, {"family": family} | ({"exposure": exposures[0]} if exposed else {})
