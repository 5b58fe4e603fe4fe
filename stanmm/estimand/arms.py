"""Which arms are compared, and how several are pooled."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stanmm.common.arrays import Array
from stanmm.errors import InputError, suggest
from stanmm.estimand.definition import Arms
from stanmm.tables.labels import as_label
from stanmm.trial.trial import Trial


def arm_code(trial: Trial, arm: Any) -> int:
    if (label := as_label(arm)) not in trial.arms:
        raise InputError(f"There is no arm {label!r}. {suggest(label, trial.arms)}")
    return trial.arms.index(label)


def arm_codes(trial: Trial, arms: Sequence[Any]) -> tuple[Arms, Arms]:
    """From two labels, either of which may be a list of labels."""
    if isinstance(arms, str) or len(arms) != 2:
        raise InputError(f"arms = {arms!r} should name two arms, as in {tuple(trial.arms[:2])}.")
    one, other = (
        tuple(arm_code(trial, arm) for arm in (side if isinstance(side, list | tuple) else [side]))
        for side in arms
    )
    if not (one and other) or len(one + other) > max(2, len({*one, *other})):
        raise InputError(f"arms = {arms!r} should have arms on both sides, and name none twice.")
    return one, other


def label_of(trial: Trial, arms: Arms) -> str:
    labels = [trial.arms[arm] for arm in arms]
    return labels[0] if len(labels) == 1 else f"pooled({', '.join(labels)})"


def pooled(trial: Trial, arms: Arms, by_arm: Sequence[Array] | Array) -> Array:
    """The mean of `by_arm[arm]` over some arms, weighted by their subjects in the whole trial."""
    if len(arms) == 1:
        return by_arm[arms[0]]
    sizes = np.bincount(trial.scheduled.drop_duplicates(["_arm", "_subject"])["_arm"])[list(arms)]
    return np.average([by_arm[arm] for arm in arms], axis=0, weights=sizes)
