"""A row for every subject at every planned visit, whether or not the table had one."""

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import InputError, listing
from stanmm.trial.kinds import Kind, varies_within_subjects
from stanmm.trial.trial import Trial
from stanmm.trial.visits import shown


def at_visits(trial: Trial, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that stand for a planned visit, one for a subject at each, with its `_visit`."""
    schedule = trial.schedule
    assert schedule is not None
    rows = rows.dropna(subset="_time")
    time = rows["_time"].to_numpy()
    visit = schedule.visit_of(time)
    slack = np.array([schedule.leeway(v) for v in range(len(schedule.times))])[visit]
    near = (schedule.low[visit] - slack <= time) & (time <= schedule.high[visit] + slack)
    order = np.lexsort((np.abs(time - schedule.times[visit]), rows["_y"].isna(), rows["_subject"]))
    return (
        rows.assign(_visit=visit).iloc[order[near[order]]].drop_duplicates(["_subject", "_visit"])
    )


def every_visit(trial: Trial, subjects: Array) -> pd.DataFrame:
    """Rows by subject and then visit. A missed visit is at its planned time.

    Where a missed visit has no number of trials or no exposure, it takes the subject's latest one.
    A covariate that changes is never guessed: see `require_covariates`.
    """
    assert trial.schedule is not None
    times = trial.schedule.times
    cells = pd.MultiIndex.from_product([subjects, range(len(times))], names=["_subject", "_visit"])
    rows = at_visits(trial, trial.scheduled).set_index(cells.names).reindex(cells).reset_index()
    known = pd.concat([trial.frame, trial.scheduled])
    own = known.groupby("_subject").first().loc[rows["_subject"]].set_axis(rows.index)
    described = trial.of_kind(Kind.BASELINE, Kind.ATTENDANCE, Kind.LATER, Kind.EXTERNAL)
    described += [f"_label:{name}" for name in trial.labelled]
    lasting = [name for name in described if not varies_within_subjects(known, name)]
    for name in ["_id", "_arm", "_arm_label", *trial.aliases(trial.layout.arm), *lasting]:
        rows[name] = own[name]
    for name in trial.of_kind(Kind.BASELINE):
        rows[name] = rows[name].where(rows["_y"].notna(), own[name])
    trials = rows["_trials"].where(rows["_trials"] > 0)
    trials = trials.groupby(rows["_subject"]).ffill().groupby(rows["_subject"]).bfill()
    rows["_trials"] = trials.fillna(trial.frame["_trials"].quantile(0.5, interpolation="lower"))
    return trial.at(rows, rows["_time"].where(rows["_y"].notna(), times[rows["_visit"]]))


def require_covariates(trial: Trial, rows: pd.DataFrame, purpose: str) -> None:
    """Refuse rows of `every_visit` on which the model has no prediction."""
    for name in trial.variables:
        if len(lacking := rows[rows[name].isna()]):
            who = listing(lacking["_id"].unique())
            if trial.kinds[name] is Kind.BASELINE:
                raise InputError(
                    f"{purpose} needs the covariates of subject {who}, who has no outcome and no "
                    f"{name}. Fill them in, or remove the subject."
                )
            when = shown(lacking["_time"].iloc[0], trial.visits)
            raise InputError(
                f"{purpose} needs {name} at missed visits too, and subject {who} lacks it, first "
                f"at {trial.layout.time} {when}. Give each such visit a row with an empty outcome."
            )
