"""The subgroups of `[effects] by`."""

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import InputError, listing, suggest
from stanmm.model.design import Design
from stanmm.tables.labels import as_label
from stanmm.trial.kinds import Kind

MOST_SUBGROUPS = 12
COLUMNS = "contrast time scale mean sd lower upper p_positive ess_bulk r_hat median estimand"


def _modifies(design: Design, name: str, levels: pd.Series) -> bool:
    """Whether some arm's fixed effects depend on the variable otherwise than the reference's."""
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


def subgroups(design: Design, by: str | None) -> dict[str, Array]:
    """For each level, which subjects have it."""
    trial = design.trial
    if by is None:
        return {}
    if design.other_studies or design.patterns:
        raise InputError("by cannot go with [stages] or [pattern_mixture].")
    baseline = trial.of_kind(Kind.BASELINE)
    if not (names := [name for name in trial.aliases(by) if name in baseline]):
        raise InputError(
            f"by = {by!r} must be a baseline covariate of the formula. "
            + (suggest(by, baseline) if baseline else "Add it, crossed with the arm.")
        )
    values = pd.concat([trial.frame, trial.scheduled]).groupby("_subject")[names[0]].first()
    levels = trial.frame[names[0]].drop_duplicates().sort_values()
    if len(levels) > MOST_SUBGROUPS or by in COLUMNS.split():
        raise InputError(
            f"by = {by!r} needs at most {MOST_SUBGROUPS} values, and a name that the "
            "table of effects does not use. Make such a column."
        )
    if not _modifies(design, names[0], levels):
        raise InputError(
            f"The formula gives every level of {by} the same effect of treatment, so it "
            f"cannot compare subgroups. Cross {trial.layout.arm} with {by}."
        )
    found = {as_label(level): (values == level).to_numpy() for level in levels}
    treated = trial.frame["_arm"].to_numpy()
    if few := [
        k for k, own in found.items() if len(set(treated[own[trial.subject]])) < len(trial.arms)
    ]:
        raise InputError(f"Some arm has nobody with {by} {listing(few)}. Merge levels.")
    return found
