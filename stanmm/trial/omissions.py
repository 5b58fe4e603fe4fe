"""Signs in the table that the model leaves out part of the trial's design.

The direct estimate uses the model's columns and subjects, so it shares these faults. They are
looked for while the whole table is at hand, since a saved fit keeps only the columns that it uses.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from stanmm.errors import listing
from stanmm.trial.incomplete import MISSING
from stanmm.trial.roles import CHANCE, chance_if_independent, is_platform_cohort
from stanmm.trial.trial import Trial

LEFT_OUT = "The model leaves out the column"
LEAST_DESIGN_EFFECT = 1.5
FEWEST_CLINICS, LEAST_CLINIC = 3, 3  # clinics in an arm, and subjects in a clinic on average


def _unused(trial: Trial) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each grouping of subjects that no column of the model implies, with a row for each subject:
    the group, the arm, and the mean outcome less that of the arm at the same visits.
    """
    rows, schedule = trial.frame, trial.schedule
    rate = rows["_y"] / rows["_trials"]
    visit = schedule.visit_of(trial.time) if schedule else np.zeros(len(rows))
    left = rate - rate.groupby([rows["_arm"], visit]).transform("mean")
    first = rows.drop_duplicates("_subject")
    people = first[["_subject", "_arm"]].assign(y=left.groupby(trial.subject).mean().to_numpy())
    used = [
        name for name, wrapped in trial.variables.items() if wrapped or name in trial.categories
    ]
    used += [name for name in trial.variables if first[name].nunique() == 2]
    used += [f"_label:{name}" for name in trial.labelled]
    for name, cells in trial.table.frame.items():
        group = cells.loc[first.index]
        if not 2 <= group.nunique() <= len(first) / LEAST_CLINIC or name in trial.variables:
            continue
        constant = cells.loc[rows.index].groupby(trial.subject).nunique().max() == 1
        implied = (group.groupby(first[own], observed=True).nunique().max() == 1 for own in used)
        if constant and not any(implied):
            yield str(name), people.assign(group=group.astype(object)).dropna()


def _between_groups(people: pd.DataFrame) -> tuple[float, float]:
    """The design effect of the groups within arms, and the p-value of their F test."""
    cells, arms = people.groupby(["_arm", "group"], sort=False)["y"], people.groupby("_arm")["y"]
    between, within = cells.ngroups - arms.ngroups, len(people) - cells.ngroups
    means = cells.transform("mean")
    signal, noise = (
        ((means - arms.transform("mean")) ** 2).sum(),
        ((people["y"] - means) ** 2).sum(),
    )
    if min(between, within) < 1 or not noise > 0:
        return 1.0, 1.0
    chance = special.fdtrc(between, within, signal / between / (noise / within))
    return signal / between / ((signal + noise) / (between + within)), float(chance)


def _could_be_clinics(people: pd.DataFrame, arms: int) -> bool:
    """Whether each group is in one arm. Numbers in only one arm are more likely a dose."""
    by_arm = people.groupby("_arm")["group"].nunique().reindex(range(arms), fill_value=0)
    numbers = pd.to_numeric(people["group"], errors="coerce").notna().all()
    nested = by_arm.sum() == people["group"].nunique()
    return bool(nested and (by_arm.min() if numbers else by_arm.max()) >= FEWEST_CLINICS)


def groups_left_out(trial: Trial, has_elements: bool) -> list[str]:
    """Clinics within arms, and a platform trial's cohorts, where the outcome shows them."""
    found = []
    for name, people in _unused(trial) if len(trial.arms) > 1 else ():
        ratio, chance = _between_groups(people)
        if chance > CHANCE or ratio < LEAST_DESIGN_EFFECT or trial.layout.arm_varies:
            continue
        if not has_elements and _could_be_clinics(people, len(trial.arms)):
            found.append(
                f"{LEFT_OUT} {name}, though each is in one arm and outcomes differ between them. "
                "If they are clinics, therapists or groups, the intervals should be about "
                f"{ratio**0.5:.1f} times as wide: add (1 | {name}) to the formula."
            )
        elif is_platform_cohort(people, "group") and (
            people.groupby("group", sort=False)["_arm"].nunique().min() < len(trial.arms)
        ):
            found.append(
                f"{LEFT_OUT} {name}, though outcomes differ by it and some arm has nobody in some "
                f"{name}. An arm that opened or closed during the trial is then compared with "
                f"controls from other times, which biases its effect: add {name} to the formula."
            )
    return found[:2]


def gaps_by_arm(trial: Trial) -> list[str]:
    """`missing_covariates` is sound only if lacking a covariate does not depend on the arm."""
    layout, gaps, first = trial.layout, trial.gaps, trial.scheduled.drop_duplicates("_subject")
    if not layout.arm or layout.arm_varies:
        return []
    lacking = {
        name: first[gaps.indicators[name]] == 1
        if name in gaps.indicators
        else first[name] == MISSING
        for name in gaps.fills
    }
    counts = {name: pd.crosstab(first["_arm_label"], own) for name, own in lacking.items()}
    if gaps.dropped:
        ids = trial.table.labels(layout.subject)
        arm = trial.table.labels(layout.arm).astype(object).groupby(ids.astype(object)).first()
        counts["a covariate"] = pd.crosstab(arm, arm.index.isin(gaps.dropped))
    return [
        f"The share of subjects who lack {name} differs between the arms by more than chance ("
        + listing(f"{row[True] / row.sum():.0%} in {arm}" for arm, row in table.iterrows())
        + "). The assignment may have decided who lacks it, and then both leaving them out and "
        "adjusting for the gap bias the effect. Remove that covariate from the formula."
        for name, table in counts.items()
        if chance_if_independent(table.to_numpy()) < CHANCE
    ]
