"""Outcomes that leave a model nothing to estimate. They are refused before any sampling."""

import numpy as np
import pandas as pd
from scipy import stats

from stanmm.common.arrays import Array
from stanmm.errors import InputError, listing
from stanmm.model.design import Design
from stanmm.tables.labels import as_toml
from stanmm.terms.columns import in_span, independent_columns
from stanmm.trial.kinds import Kind, decided_kind
from stanmm.trial.trial import Trial
from stanmm.trial.visits import shown

FEWEST_ROWS = 8  # fewer can be alike, or in the same order, by chance
FEWEST_BINARY_ROWS = 20
MOSTLY = 0.8
WRONG_COLUMN = "Check that the formula names the column of outcomes before its ~."


def _same_order(one: Array, other: Array) -> bool:
    """Whether each is a rising, or a falling, function of the other."""
    ranks, distinct = stats.rankdata(one), len(np.unique(one))
    enough = len(one) >= (FEWEST_ROWS if distinct > 2 else FEWEST_BINARY_ROWS) and distinct > 1
    return enough and any(np.array_equal(ranks, stats.rankdata(sign * other)) for sign in (1, -1))


def _counts_rows(trial: Trial) -> bool:
    """Whether the outcome goes up in equal whole steps, down the table or within each subject."""
    if len(trial.y) < 2 * FEWEST_ROWS or (trial.y % 1).any():
        return False
    down, own = trial.frame["_y"].sort_index(), trial.frame.groupby("_subject")["_y"]
    for steps in (down.diff().dropna(), own.diff().dropna()):
        if len(steps) >= FEWEST_ROWS and steps.min() > 0 and (steps == steps.min()).mean() > MOSTLY:
            return True
    return False


def _refuse_wrong_column(design: Design) -> None:
    trial, continuous = design.trial, all(part.integrable for part in design.parts)
    rows, kind = trial.frame, decided_kind(trial.frame, "_y")
    repeated = rows["_subject"].duplicated().sum() >= FEWEST_ROWS
    of_time = (kind is Kind.TIME and len(rows) >= FEWEST_ROWS) or _same_order(trial.y, trial.time)
    problems = {
        f"is a function of {trial.layout.time}": of_time,
        "counts the rows": _counts_rows(trial),
        "is decided by the arm and the time": continuous and kind in (Kind.ARM, Kind.ARM_AND_TIME),
        "never changes within a subject": continuous
        and repeated
        and rows.groupby("_subject")["_y"].nunique().max() == 1,
    }
    for problem in (text for text, found in problems.items() if found):
        raise InputError(
            f"{trial.table.place(trial.outcome)}: the outcome {problem}, so there is nothing to "
            f"model. {WRONG_COLUMN}"
            + " If it was measured once, keep one row for each subject."
            * ("never" in problem)
        )


def _visits(trial: Trial) -> dict[str, Array]:
    """The rows of each planned visit; without a plan, each subject's first row."""
    if trial.schedule is None:
        return {"each subject's first visit": ~trial.frame["_subject"].duplicated().to_numpy()}
    visit, clock = trial.schedule.visit_of(trial.time), trial.layout.time
    return {
        f"{clock} {shown(time, trial.visits)}" if clock else "the one visit": visit == v
        for v, time in enumerate(trial.schedule.times)
    }


def _how_to_leave_out(trial: Trial, rows: Array) -> str:
    if rows.all():
        return "Remove that covariate from the formula, or name another outcome."
    count, clock = f"those {rows.sum()} rows", trial.layout.time
    labels = trial.table.labels(clock)
    gone = set(labels[trial.frame.index[rows]])
    kept = [label for label in trial.table.in_order(clock, labels.dropna()) if label not in gone]
    if len(kept) > 30 or labels[trial.frame.index[~rows]].isin(gone).any():
        return f"Delete {count}, or leave their outcomes empty."
    numbers = pd.to_numeric(pd.Series(kept), errors="coerce")
    values = numbers.tolist() if numbers.notna().all() else kept
    keep = (trial.layout.keep or {}) | {clock: values}
    return f"Leave out {count}: set keep = {as_toml(keep)} in [data]."


def _constant(trial: Trial, rows: Array) -> bool:
    enough = rows.sum() >= min(FEWEST_ROWS, max(3, len(trial.subjects)))
    return bool(enough and np.ptp(trial.y[rows]) == 0)


def _given_by_covariates(design: Design, rows: Array) -> str:
    """Which covariates give the outcome exactly on these rows, if any do."""
    trial, y = design.trial, design.trial.y[rows]
    own = trial.frame[rows][trial.of_kind(Kind.BASELINE, Kind.LATER, Kind.EXTERNAL)]
    numbers = own.select_dtypes("number")
    for name, values in numbers.items():
        if _same_order(y, values.to_numpy()):
            return f"{'equals' if (y == values).all() else 'is a function of'} the covariate {name}"
    columns = np.column_stack([np.ones(len(y)), numbers])
    spare = len(y) - len(independent_columns(columns))
    if len(np.unique(y)) > 2 and spare >= FEWEST_ROWS and in_span(y[:, None], columns)[0]:
        return f"is a sum of the covariates {listing(numbers)}"
    return ""


def refuse_meaningless(design: Design) -> None:
    """A normal model would take the residual SD there to zero, and any other would be as wrong."""
    _refuse_wrong_column(design)
    trial, problems = design.trial, []
    for when, rows in _visits(trial).items():
        how = _given_by_covariates(design, rows)
        if _constant(trial, rows) and all(part.integrable for part in design.parts):
            how = f"is {trial.y[rows][0]:g} on every row, as a change from baseline is"
        if how:
            problems.append(
                f"{trial.table.place(trial.outcome, trial.frame.index[rows])}: at {when} the "
                f"outcome {how}, so those rows have no error for the model to estimate. "
                + _how_to_leave_out(trial, rows)
            )
    if problems:
        raise InputError(*problems)


def constant_visits(design: Design) -> list[str]:
    """Counts and events can all be zero at a visit by chance, or by the criteria for entry."""
    trial = design.trial
    return [
        f"At {when} the outcome is {trial.y[rows][0]:g} on every row. If that is by design, those "
        f"rows bend the model's curve and tell it nothing. {_how_to_leave_out(trial, rows)}"
        for when, rows in _visits(trial).items()
        if _constant(trial, rows)
    ]
