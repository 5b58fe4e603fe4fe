"""Dropout that is not at random: how far each assumption moves an arm's mean, from the draws."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, listing
from stanmm.model.design import Design
from stanmm.trial.kinds import Kind
from stanmm.trial.trial import Trial
from stanmm.trial.visits import with_labels


def last_visits(trial: Trial) -> Array:
    """The planned visit of each subject's last outcome, and -1 for those who have none."""
    seen = ~np.isnan(trial.by_visit(trial.y))
    return (seen * np.arange(1, seen.shape[1] + 1)).max(axis=1) - 1


def dropout_table(trial: Trial) -> pd.DataFrame:
    """By arm and planned visit: who was seen, who missed it and came back, and who had left."""
    if trial.schedule is None or trial.layout.arm_varies:
        return pd.DataFrame()
    seen = ~np.isnan(trial.by_visit(trial.y))
    gone = last_visits(trial)[:, None] < np.arange(seen.shape[1])
    kinds = {"seen": seen, "missed": ~seen & ~gone, "dropped out": gone}
    tables = (
        pd.DataFrame(
            {"arm": arm, "time": trial.schedule.times}
            | {name: values[trial.arm == code].sum(axis=0) for name, values in kinds.items()}
        )
        for code, arm in enumerate(trial.arms)
    )
    return with_labels(trial.visits, pd.concat(tables, ignore_index=True))


def check_assumption(design: Design, dropout: str, times: Sequence[float]) -> list[int]:
    """Refuse what has no meaning, and return the visit of each time."""
    trial, schedule = design.trial, design.trial.schedule
    if design.family.name != "gaussian" or design.patterns or design.other_studies:
        raise InputError(
            'dropout and delta need family = "gaussian", without [pattern_mixture] or [stages].'
        )
    if schedule is None or len(trial.arms) < 2 or trial.layout.arm_varies:
        raise InputError("dropout and delta need two parallel arms or more, and planned visits.")
    visits = [schedule.visit_at(time) for time in times]
    if None in visits:
        raise InputError(
            "Under dropout or delta there are effects only at the planned visits "
            f"({listing((f'{t:g}' for t in schedule.times), 15)}). Ask for those."
        )
    lacks = {
        "a DP": design.clusters,
        "[[membership]] or [[session]]": design.elements,
        "[brownian]": design.paths,
        "residual SDs by arm": design.residuals and design.residuals.by_arm,
        "covariates that follow baseline": trial.of_kind(Kind.LATER, Kind.ATTENDANCE),
    }
    if dropout != "mar" and (found := [name for name, has in lacks.items() if has]):
        raise InputError(
            f'dropout = "{dropout}" needs one normal distribution of outcomes for the reference '
            f"arm, which a model with {listing(found)} lacks. Use delta, or leave that out."
        )
    return [visit for visit in visits if visit is not None]


def _covariance(design: Design, draws: Draws, rows: pd.DataFrame) -> Array:
    """[draw, visit, visit], for one subject's rows at every visit."""
    count, residuals = len(rows), design.residuals
    if residuals:
        sd = draws["sigma"][:, residuals.group[0, residuals.visit_of(rows)]]
        found = sd[:, :, None] * residuals.correlation(draws) * sd[:, None]
    else:
        found = draws["sigma"][:, None, None] ** 2 * np.eye(count)
    if design.effects:
        root = design.effects.columns.on(rows) @ design.effects.scale.cholesky(draws)
        found = found + root @ root.swapaxes(1, 2)
    return found


def _moves(design: Design, draws: Draws, subject: int, dropout: str) -> Array:
    """[draw, visit]: a dropout's expected outcomes under the assumption, less those under MAR."""
    trial = design.trial
    assert trial.schedule is not None
    times, own = trial.schedule.times, trial.scheduled["_subject"] == subject
    known = trial.scheduled[own].dropna(subset=trial.of_kind(Kind.BASELINE))
    if known.empty:
        raise InputError(
            f'dropout = "{dropout}" needs the covariates of subject {trial.subjects[subject]}, who '
            "has no outcome. Fill them in, or remove the subject."
        )
    rows = [trial.at(known.iloc[[0] * len(times)], times, a) for a in (trial.arm[subject], 0)]
    gap = design.predictors(rows[0])(draws)[""] - design.predictors(rows[1])(draws)[""]
    seen = trial.schedule.visit_of(trial.time[trial.subject == subject])
    if not len(seen) or dropout == "jump_to_reference":
        return -gap
    if dropout == "copy_increments":
        return gap[:, seen[-1:]] - gap
    covariance = _covariance(design, draws, rows[1])[:, seen]
    slopes = np.linalg.solve(covariance[..., seen], covariance)
    return (gap[:, None, seen] @ slopes)[:, 0] - gap


def shifts(
    design: Design, draws: Draws, times: Sequence[float], dropout: str, delta: float
) -> Array:
    """[draw, arm, time]. The reference arm stays as under MAR, and so do visits between outcomes.

    An arm's subjects are a sample of when new people would leave, so each draw weights them anew.
    """
    visits, trial = check_assumption(design, dropout, times), design.trial
    last = last_visits(trial)
    found = np.zeros((len(draws["sigma"]), len(trial.arms), len(times)))
    for arm in range(1, len(trial.arms)):
        leavers = np.flatnonzero((trial.arm == arm) & (last < last.max()))
        counts = [*np.ones(len(leavers)), np.sum(trial.arm == arm) - len(leavers)]
        weights = np.random.default_rng([arm, 1]).gamma(counts, size=(len(found), len(counts)))
        weights /= weights.sum(axis=1, keepdims=True)
        for subject, weight in zip(leavers.tolist(), weights.T, strict=False):
            move = 0 if dropout == "mar" else _moves(design, draws, subject, dropout)[:, visits]
            found[:, arm] += weight[:, None] * (move + delta) * (last[subject] < np.array(visits))
    return found
