"""The subgroups of `[effects] by`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import InputError, listing, suggest
from stanmm.estimand.definition import Estimand
from stanmm.model.design import Design
from stanmm.tables.labels import as_label
from stanmm.trial.incomplete import MISSING
from stanmm.trial.kinds import Kind

WHOLE_TRIAL = "(all)"
MOST_SUBGROUPS = 12
TAKEN_NAMES = {"contrast", "time", "scale", "mean", "sd", "lower", "upper", "median", "estimand"}
TAKEN_NAMES |= {"p_positive", "p_above", "p_below", "threshold", "ess_bulk", "r_hat"}
TAKEN_NAMES |= {"direct", "direct_se", "posterior_mean", "df"}


def _modifies(design: Design, name: str, levels: pd.Series) -> bool:
    """Whether the formula lets the effect of treatment differ between these levels."""
    trial = design.trial
    rows = trial.frame.drop_duplicates("_time").iloc[:50]
    rows = pd.concat(
        rows.assign(**{name: levels.array[[k] * len(rows)]}) for k in range(len(levels))
    )
    for fixed in design.fixed:
        by_arm = np.array([fixed.matrix.on(trial.at(rows, arm=a)) for a in range(len(trial.arms))])
        gaps = (by_arm - by_arm[0]).reshape(len(by_arm), len(levels), -1)
        if not np.allclose(gaps, gaps[:, :1]):
            return True
    return False


def _covariate(design: Design, by: str) -> str:
    """The formula's name for the column `by`."""
    baseline = design.trial.of_kind(Kind.BASELINE)
    if not (names := [name for name in design.trial.aliases(by) if name in baseline]):
        raise InputError(
            f"by = {by!r} must be a baseline covariate of the formula. "
            + (suggest(by, baseline) if baseline else "Add it, crossed with the arm.")
        )
    return names[0]


def _of_subjects(design: Design, name: str) -> pd.Series:
    trial = design.trial
    return pd.concat([trial.frame, trial.scheduled]).groupby("_subject")[name].first()


def omits_those_missing(design: Design, by: str) -> bool:
    """Whether some subjects lack the number `by`, and the model gives them no effect of their own.

    They then take the number's mean, so their effect would merely repeat the whole trial's.
    """
    indicator = design.trial.gaps.indicators.get(_covariate(design, by))
    return indicator is not None and not _modifies(design, indicator, pd.Series([0.0, 1.0]))


def subgroups(design: Design, by: str | None) -> dict[str, Array]:
    """For each level of a baseline covariate, which subjects have it."""
    trial = design.trial
    if by is None:
        return {}
    if design.other_studies or design.patterns:
        raise InputError("by cannot go with [stages] or [pattern_mixture].")
    name = _covariate(design, by)
    values, lacking = _of_subjects(design, name), np.zeros(len(trial.subjects), dtype=bool)
    if indicator := trial.gaps.indicators.get(name):
        lacking = (_of_subjects(design, indicator) == 1).to_numpy()
    levels = trial.frame[name][~lacking[trial.subject]].drop_duplicates().sort_values()
    if len(levels) > MOST_SUBGROUPS or by in TAKEN_NAMES:
        raise InputError(
            f"by = {by!r} needs at most {MOST_SUBGROUPS} values, and a name that the "
            "table of effects does not use. Make such a column."
        )
    if not _modifies(design, name, levels):
        raise InputError(
            f"The formula gives every level of {by} the same effect of treatment, so it "
            f"cannot compare subgroups. Cross {trial.layout.arm} with {by}."
        )
    found = {as_label(level): (values == level).to_numpy() & ~lacking for level in levels}
    if lacking.any() and not omits_those_missing(design, by):
        found[MISSING] = lacking
    arm = trial.frame["_arm"].to_numpy()
    if few := [
        k for k, own in found.items() if len(set(arm[own[trial.subject]])) < len(trial.arms)
    ]:
        raise InputError(f"Some arm has nobody with {by} {listing(few)}. Merge levels.")
    return found


def in_each_subgroup(design: Design, estimand: Estimand, between: bool) -> dict[str, Estimand]:
    """The estimand for the whole trial and in each subgroup, under their labels in a table.

    With `between`, each later subgroup's effect is also compared with the first's.
    """
    levels = list(subgroups(design, estimand.by))
    found = {WHOLE_TRIAL: estimand} | {own: replace(estimand, subgroup=own) for own in levels}
    for own in levels[1:] if between else ():
        label = f"{own} {'/' if estimand.is_ratio else '-'} {levels[0]}"
        found[label] = replace(estimand, subgroup=own, other_subgroup=levels[0])
    return found
