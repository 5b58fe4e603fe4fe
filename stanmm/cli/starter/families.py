"""The family that suits an outcome's values."""

from typing import Any

import numpy as np
import pandas as pd

from stanmm.cli.starter import names
from stanmm.cli.starter.choices import Choices, Question
from stanmm.cli.starter.columns import Column, Columns
from stanmm.cli.starter.draft import Draft
from stanmm.families import FAMILIES
from stanmm.tables.labels import natural_order

LARGEST_TYPICAL_COUNT, MOST_GRADES = 10, 7
COUNTS = ("poisson", "negative_binomial")


def _family(values: pd.Series, name: str) -> str:
    if values.isin([0, 1]).all():
        return "bernoulli"
    whole, low, skew = (values % 1 == 0).all(), values.min(), values.skew()
    if values.between(0, 1).all() and values.isin([0, 1]).any():
        return "fractional"
    if whole and low >= 0 and names.COUNT.is_in(name):
        return "negative_binomial"
    graded = whole and 2 < values.nunique() == np.ptp(values) + 1 <= MOST_GRADES
    if graded and (low != 0 or skew <= 1):
        return "ordinal"
    if whole and low >= 0 and skew > 1 and values[values > 0].median() <= LARGEST_TYPICAL_COUNT:
        return "negative_binomial"
    if low > 0 and skew > 1.5 and abs(np.log(values).skew()) < skew / 3:
        return "lognormal"
    return "two_part" if low == 0 and (values == 0).mean() > 0.15 else "gaussian"


def _events(outcome: str, levels: list[str], choices: Choices) -> dict[str, str]:
    """Two labels as 0 and 1."""
    ordered = levels if names.YES.fullmatch(levels[0]) else levels[::-1]
    question = Question("event", f"Which value of {outcome} is the event?", ordered)
    event = choices.choose(question, sure=bool(names.YES.fullmatch(ordered[0])))
    return {level: str(int(level == event)) for level in levels}


def settle_family(
    draft: Draft, outcome: str, parts: list[Column], columns: Columns, choices: Choices
) -> str:
    """Write the family and what it needs. `parts` has the outcome's columns: several, if wide."""
    values = pd.concat([part.values for part in parts])
    levels = natural_order(pd.concat([part.labels for part in parts]).dropna())
    guess = (
        "bernoulli" if len(levels) == 2 else _family(values, outcome) if len(values) else "ordinal"
    )
    family = choices.choose(Question("family", "Which family?", [guess], FAMILIES), sure=True)
    settings: dict[str, Any] = {"family": family}
    if (
        family == "bernoulli"
        and len(levels) == 2
        and not (len(values) and values.isin([0, 1]).all())
    ):
        draft.data["recode"] = {outcome: _events(outcome, levels, choices)}
    for column in columns.besides(*parts) if family in COUNTS else ():
        named = names.EXPOSURE.names(column.name) and column.name != draft.data.get("time")
        if named and column.values.min() > 0:
            settings.setdefault("exposure", column.name)
    draft.model |= settings
    return family
