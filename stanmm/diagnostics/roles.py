"""Columns that can be read in two ways, and whether the reading matters.

The direct estimate reads each column as the model does, so it cannot show a wrong reading. This
check works the effects out under the other reading too, which needs no new draws.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from stanmm.diagnostics.check import Check
from stanmm.diagnostics.evidence import Evidence, centre_and_spread
from stanmm.direct.clustering import Clustering
from stanmm.model.design import Design
from stanmm.tables.labels import as_toml
from stanmm.trial.kinds import Kind
from stanmm.trial.roles import constant_arms
from stanmm.trial.visits import shown

TWO_READINGS = "The effect depends on how"
MATTERS = 0.2  # of the effect's SD
BALANCE_LEVEL = 0.005  # over all the covariates
FOLLOWS_TREATMENT = re.compile(r"attend|session|adher|complian|uptake|receiv|engag", re.IGNORECASE)
BEFORE_TREATMENT = re.compile(r"base|prior|previous|(?<![a-z])pre|past|history", re.IGNORECASE)


def _unbalanced(design: Design, name: str, level: float) -> bool:
    """Whether a covariate differs between the arms by more than randomisation allows.

    Where arms vary, they are compared within each period. Errors allow for clinics and groups.
    """
    trial, clustering = design.trial, Clustering(design)
    first = trial.frame.drop_duplicates("_subject")
    values = trial.baseline_columns([name])[first["_subject"]]
    period = pd.factorize(first["_time"])[0] * (trial.layout.arm_varies and bool(trial.schedule))
    for arm in range(1, len(trial.arms)):
        pair = first["_arm"].isin([0, arm]).to_numpy()
        table = pd.DataFrame(np.column_stack([first["_arm"] == arm, values])[pair])
        treated, *columns = (table - table.groupby(period[pair]).transform("mean")).to_numpy().T
        for column in columns if treated.any() else ():
            weights, influence = treated / (treated @ treated), np.zeros(len(trial.subjects))
            gap = weights @ column
            influence[first["_subject"][pair]] = weights * (column - gap * treated)
            # The sandwich error is too small where one arm lacks a rare category.
            pooled = np.linalg.norm(column - gap * treated) * np.linalg.norm(weights)
            error = max(clustering.error(influence[:, None])[0], pooled / np.sqrt(pair.sum()))
            chance = level / 2 / len(columns) / (len(trial.arms) - 1)
            df = clustering.degrees_of_freedom(influence)
            if abs(gap) > -special.stdtrit(df, chance) * error:
                return True
    return False


def doubts(design: Design) -> dict[str, str]:
    """For each column with two readings, what suggests the second."""
    trial, found = design.trial, {}
    unknown = {name: role.kind for name, role in trial.roles.items() if not role.known}
    for name, kind in unknown.items() if len(trial.arms) > 1 else ():
        if kind is Kind.LATER:
            found[name] = "changes after baseline"
        elif arms := constant_arms(trial.frame, name):
            found[name] = f"is the same for everyone in {trial.arms[min(arms)]}"
        elif _unbalanced(design, name, BALANCE_LEVEL / len(unknown)):
            found[name] = "differs between the arms by more than chance"
        elif FOLLOWS_TREATMENT.search(name) and not BEFORE_TREATMENT.search(name):
            found[name] = "has a name that suggests attendance"
    return found


def _settings(design: Design, name: str) -> str:
    layout = design.trial.layout
    baseline = as_toml([*(layout.baseline_columns or []), name])
    attendance = as_toml([*(layout.attendance_columns or []), name])
    return (
        f"If the assignment cannot affect it, as with a cohort or a clinic's size, set "
        f"baseline_columns = {baseline} in [data]. If it follows from the assignment, as sessions "
        f"attended do, set attendance_columns = {attendance}."
    )


def _readings(design: Design, name: str) -> list[str]:
    """The reading that is used, then the other."""
    both = ["as a covariate to adjust for", "as following from the assignment"]
    return both[::-1] if design.trial.kinds[name] is Kind.ATTENDANCE else both


def questions(design: Design) -> list[str]:
    """Before there are draws. A column that changes after baseline has a warning of its own."""
    return [
        f"{name} {why}, so it can be read in two ways. It is read {_readings(design, name)[0]}, "
        f"and the fit will say if that matters. {_settings(design, name)}"
        for name, why in doubts(design).items()
        if design.trial.kinds[name] is not Kind.LATER
    ]


def roles(evidence: Evidence) -> list[str]:
    design, tables, found = evidence.design, evidence.fit._tables, []
    estimand = replace(evidence.estimand, scales=design.family.scales)
    for name, why in doubts(design).items():
        used = tables.contrast_draws(estimand)
        other = tables.contrast_draws(replace(estimand, reread=name))
        moves = {}
        for key in used:
            (one, one_sd), (two, two_sd) = map(centre_and_spread, (used[key], other[key]))
            if abs(one - two) > max(MATTERS * min(one_sd, two_sd), 1e-9 * np.ptp(design.trial.y)):
                moves[key] = (key[2] == design.family.main, key[1], abs(one - two))
        if moves:  # the one nearest the headline: on the main scale, at the last time
            contrast, time, scale = key = max(moves, key=moves.__getitem__)
            when = f" at {shown(time, design.trial.visits)}" * bool(design.trial.layout.time)
            first, second = _readings(design, name)
            found.append(
                f"{TWO_READINGS} {name} is read. It {why}, which allows two readings. "
                f"The effect on the {design.family.words(scale)} ({contrast}{when}) is "
                f"{used[key].mean():.3g} with it read {first}, as it is in these results, and "
                f"{other[key].mean():.3g} with it read {second}. {_settings(design, name)}"
            )
    return found


ROLES = Check(
    "roles of columns",
    "no covariate could be read either as a baseline trait or as following from the assignment, "
    f"in a way that moves an effect by more than {MATTERS} of its SD",
    roles,
)
