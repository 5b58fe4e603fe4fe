"""From the arms' margins to effects: changes over time, and comparisons of arms and subgroups."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.estimand.definition import Estimand, Key
from stanmm.estimand.measures import compared
from stanmm.model.design import Design
from stanmm.trial.trial import Trial

MarginsOf = Callable[[Estimand], Draws]
"""`margins` with its design and draws given. The caller may keep the results and reuse them."""


def pairs(design: Design, estimand: Estimand) -> dict[str, tuple[int, int | None]]:
    """The arms' codes for each contrast. A trial of one arm has only its own change."""
    arms = design.trial.arms
    chosen = [estimand.arms] if estimand.arms else [(arm, 0) for arm in range(1, len(arms))]
    if not chosen and estimand.change_from is not None:
        return {arms[0]: (0, None)}
    return {f"{arms[a]} - {arms[b]}": (a, b) for a, b in chosen}


def shares_on_treatment(trial: Trial, time: float) -> Array:
    """Where arms vary within subjects: the share on each treatment, at the visit nearest a time."""
    visit = trial.schedule.visit_of(trial.time) if trial.schedule else trial.time
    there = visit == visit[np.abs(trial.time - time).argmin()]
    return np.bincount(trial.frame["_arm"][there], minlength=len(trial.arms)) / there.sum()


def changes(design: Design, estimand: Estimand, margins_of: MarginsOf) -> Draws:
    """[draw, arm, time] by scale: the margins, less those at `change_from` if it is set.

    Where subjects change treatment, as in a stepped wedge, every change starts from the treatment
    that people really had then. Counting from "new care in period 0", which nobody had, would
    subtract the effect from itself.
    """
    levels, start = margins_of(estimand), estimand.change_from
    if start is None:
        return levels
    before = margins_of(replace(estimand, times=(start,)))
    if design.trial.layout.arm_varies:
        shares = shares_on_treatment(design.trial, start)[None]
        before = {scale: shares @ values for scale, values in before.items()}
    return {scale: values - before[scale] for scale, values in levels.items()}


def effect_curves(
    design: Design, estimand: Estimand, margins_of: MarginsOf
) -> dict[tuple[str, str], Array]:
    """[draw, time] for each contrast and scale."""
    if estimand.other_subgroup is not None:
        own, other = (
            effect_curves(design, replace(estimand, subgroup=s, other_subgroup=None), margins_of)
            for s in (estimand.subgroup, estimand.other_subgroup)
        )
        against = np.divide if estimand.is_ratio else np.subtract
        return {key: against(values, other[key]) for key, values in own.items()}
    chosen = pairs(design, estimand)
    drawn = changes(design, estimand, margins_of) if chosen and estimand.times else {}
    return {
        (contrast, scale): values[:, a]
        if b is None and estimand.measure == "difference"
        else compared(design, estimand, scale, values[:, a], values[:, b or 0])
        for contrast, (a, b) in chosen.items()
        for scale, values in drawn.items()
    }


def contrasts(design: Design, estimand: Estimand, margins_of: MarginsOf) -> dict[Key, Array]:
    """The draws of each effect. There is none at the time that changes are counted from."""
    return {
        (contrast, time, scale): values[:, t]
        for (contrast, scale), values in effect_curves(design, estimand, margins_of).items()
        for t, time in enumerate(estimand.times)
        if time != estimand.change_from
    }
