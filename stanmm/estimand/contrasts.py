"""From the arms' margins to effects: changes over time, and comparisons of arms and subgroups."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.estimand.arms import label_of, pooled
from stanmm.estimand.definition import Arms, Estimand, Key
from stanmm.estimand.measures import compared
from stanmm.model.design import Design
from stanmm.trial.trial import Trial

MarginsOf = Callable[[Estimand], Draws]
"""`margins` with its design and draws given. The caller may keep the results and reuse them."""


def pairs(design: Design, estimand: Estimand) -> dict[str, tuple[Arms, Arms | None]]:
    """The two sides of each contrast. A trial of one arm has only its own change."""
    trial = design.trial
    chosen = [estimand.arms] if estimand.arms else [((a,), (0,)) for a in range(1, len(trial.arms))]
    if not chosen and estimand.change_from is not None:
        return {trial.arms[0]: ((0,), None)}
    return {f"{label_of(trial, a)} - {label_of(trial, b)}": (a, b) for a, b in chosen}


def shares_on_treatment(trial: Trial, time: float) -> Array:
    """Where arms vary within subjects: the share on each treatment, at the visit nearest a time."""
    visit = trial.schedule.visit_of(trial.time) if trial.schedule else trial.time
    there = visit == visit[np.abs(trial.time - time).argmin()]
    return np.bincount(trial.frame["_arm"][there], minlength=len(trial.arms)) / there.sum()


def _levels(design: Design, estimand: Estimand, margins_of: MarginsOf, arms: Arms) -> Draws:
    """[draw, time] by scale. Where a scale is one mean over another, each of those is pooled."""
    found = {}
    for scale, values in margins_of(estimand).items():
        if len(arms) > 1 and (ratio := design.family.ratios.get(scale)):
            means = _levels(design, replace(estimand, scales=ratio), margins_of, arms)
            found[scale] = means[ratio[0]] / means[ratio[1]]
        else:
            found[scale] = pooled(design.trial, arms, values.swapaxes(0, 1))
    return found


def changes(design: Design, estimand: Estimand, margins_of: MarginsOf, arms: Arms) -> Draws:
    """[draw, time] by scale: the margins of an arm or a pool, less any at `change_from`.

    Where subjects change treatment, as in a stepped wedge, every change starts from the treatment
    that people really had then. Counting from "new care in period 0", which nobody had, would
    subtract the effect from itself.
    """
    levels, start = _levels(design, estimand, margins_of, arms), estimand.change_from
    if start is None:
        return levels
    at_start = replace(estimand, times=(start,))
    if design.trial.layout.arm_varies:
        shares = shares_on_treatment(design.trial, start)
        before = {scale: shares @ values for scale, values in margins_of(at_start).items()}
    else:
        before = _levels(design, at_start, margins_of, arms)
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
    found = {}
    for contrast, (a, b) in pairs(design, estimand).items() if estimand.times else ():
        first, second = (changes(design, estimand, margins_of, arms) for arms in (a, b or a))
        for scale, values in first.items():
            alone = b is None and estimand.measure == "difference"
            found[contrast, scale] = (
                values if alone else compared(design, estimand, scale, values, second[scale])
            )
    return found


def contrasts(design: Design, estimand: Estimand, margins_of: MarginsOf) -> dict[Key, Array]:
    """The draws of each effect. There is none at the time that changes are counted from."""
    return {
        (contrast, time, scale): values[:, t]
        for (contrast, scale), values in effect_curves(design, estimand, margins_of).items()
        for t, time in enumerate(estimand.times)
        if time != estimand.change_from
    }
