"""Stretches each study's outcome to a common range, with the covariates that share its scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanmm.errors import InputError, listing, suggest
from stanmm.model.specification import Specification
from stanmm.tables import Table
from stanmm.tables.labels import as_toml


@dataclass(frozen=True)
class OutcomeColumns:
    """The covariates that are on the outcome's scale, such as its baseline value.

    `warnings` says what was inferred or left open. `settled` is False if anything was left open.
    """

    names: list[str]
    warnings: list[str]
    settled: bool = True


def _stretched(values: pd.Series, own: list[float], common: list[float]) -> pd.Series:
    return common[0] + (values - own[0]) * (common[1] - common[0]) / (own[1] - own[0])


def stretch(table: Table, columns: list[str], own: list[float], common: list[float]) -> None:
    """Change the table's columns in place. The first is the outcome."""
    for name in columns:
        values, what = table.numbers(name), "the outcome" if name == columns[0] else name
        table.refuse(
            name,
            (values < own[0]) | (values > own[1]),
            f"{what} is outside the study's range, {own}. Correct the value or the range.",
        )
        table.frame[table.find(name)] = _stretched(values, own, common).astype(object)
    also = f", with {listing(columns[1:])}," * (len(columns) > 1)
    table.note(f"The outcome{also} was stretched from the range {own} to {common}.")


def _unlikeness(studies: list[pd.Series]) -> float:
    """How far apart the studies' values lie: in their means, in SDs, and in their log SDs."""
    means, sds = np.array([(values.mean(), values.std()) for values in studies]).T
    return float(np.ptp(means) / sds.mean() + np.ptp(np.log(sds)))


def _scores(name: str, tables: dict[str, Table]) -> dict[str, pd.Series]:
    """The column by study, where it holds numbers and is more than an indicator."""
    try:
        found = {label: table.numbers(name).dropna() for label, table in tables.items()}
    except InputError:  # it holds text, or is missing, which is reported when the study is read
        return {}
    return {label: values for label, values in found.items() if values.nunique() > 2}


def outcome_columns(model: Specification, tables: dict[str, Table]) -> OutcomeColumns:
    """Those that `[stages] outcome_columns` lists, or else those that the data point to.

    A covariate with a value outside its study's range is not on the outcome's scale. Any other is
    taken to be if stretching makes the studies more alike in it, as it does a baseline score and
    does not an age. That needs two studies with different ranges.
    """
    stages, layout = model.stages, model.layout
    assert stages is not None
    outcome, sides = model.options.formulas()
    formulas = [outcome, *sides.values(), *(f for term in model.terms for f in term.formulas())]
    variables = {name: category for f in formulas for name, category in f.variables.items()}
    others = {name.casefold() for name in (next(iter(variables)), layout.time, layout.arm or "")}
    numbers = [
        n for n, category in variables.items() if not category and n.casefold() not in others
    ]
    if stages.outcome_columns is not None:
        for name in stages.outcome_columns:
            if name.casefold() not in map(str.casefold, numbers):
                raise InputError(
                    f"[stages]: outcome_columns names {name!r}, which is no numeric covariate of "
                    f"the model. {suggest(name, numbers)}"
                )
        return OutcomeColumns(list({n.casefold(): n for n in stages.outcome_columns}.values()), [])
    common, ranges = stages.common_range or [], stages.ranges or {}
    taken, undecided = [], []
    for name in numbers if common else ():
        scores = _scores(name, tables)
        spans = {label: ranges.get(label, common) for label in scores}
        inside = all(values.between(*spans[label]).all() for label, values in scores.items())
        if not inside or all(span == common for span in spans.values()):
            continue
        moved = [_stretched(values, spans[label], common) for label, values in scores.items()]
        if len({tuple(span) for span in spans.values()}) < 2:
            undecided.append(name)
        elif _unlikeness(moved) < _unlikeness(list(scores.values())):
            taken.append(name)
    warnings = []
    if taken:
        warnings.append(
            f"{listing(taken)} was stretched with the outcome, because it follows each study's "
            "range, as a baseline score would. To confirm that, set outcome_columns = "
            f"{as_toml(taken)} in [stages]; outcome_columns = [] stretches the outcome alone."
        )
    if undecided:
        warnings.append(
            f"The outcome was stretched, but {listing(undecided)} was not. If that is on the "
            "outcome's scale, as a baseline score is, the pooled results are wrong: set "
            f"outcome_columns = {as_toml(taken + undecided)} in [stages], or pass that to add(). "
            f"If it is not, set outcome_columns = {as_toml(taken)}."
        )
    return OutcomeColumns(taken, warnings, not undecided)
