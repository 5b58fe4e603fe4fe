"""An effect as a function of estimated means, with its slope on each: the delta method.

The slopes are taken numerically from `effect_curves`. So an estimate that is not made from the
draws, such as the direct one, has the same subgroups, changes, pools and ratios as the model's.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.estimand.contrasts import effect_curves
from stanmm.estimand.definition import Estimand
from stanmm.model.design import Design

STEP = 1e-7  # of the largest mean on a scale


class Cell(NamedTuple):
    """One mean. A `subgroup` of None is the whole trial."""

    subgroup: str | None
    scale: str
    arm: int
    time: float


class Linearised(NamedTuple):
    value: float
    slopes: dict[Cell, float]


def linearised(
    design: Design, estimand: Estimand, time: float, scale: str, mean_of: Callable[[Cell], float]
) -> dict[str, Linearised]:
    """Each contrast at one time and on one scale. Its value is NaN if it needs a mean that is."""
    estimand, means = replace(estimand, times=(time,), scales=(scale,)), dict[Cell, float]()

    def curves(values_of: Callable[[Cell], Array]) -> dict[tuple[str, str], Array]:
        def margins_of(own: Estimand) -> Draws:
            (at,), arms = own.times, range(len(design.trial.arms))
            return {
                s: np.stack([values_of(Cell(own.subgroup, s, a, at)) for a in arms], 1)[..., None]
                for s in own.scales
            }

        return effect_curves(design, estimand, margins_of)

    def noted(cell: Cell) -> Array:
        means[cell] = mean_of(cell)
        return np.array([means[cell]])

    with np.errstate(divide="ignore", invalid="ignore"):
        curves(noted)
        place = {cell: k for k, cell in enumerate(means, start=1)}
        largest = {
            s: max((abs(v) for c, v in means.items() if c.scale == s and abs(v) > 0), default=1)
            for s in {cell.scale for cell in means}
        }
        steps = np.array([STEP * largest[cell.scale] for cell in means])
        nudges = np.diag(np.append(0, steps))  # the first row is the estimate itself
        found = {}
        for (contrast, _), values in curves(lambda c: means[c] + nudges[place[c]]).items():
            slopes = (values[1:, 0] - values[0, 0]) / steps
            found[contrast] = (
                Linearised(values[0, 0], {c: s for c, s in zip(means, slopes, strict=True) if s})
                if np.isfinite(values).all()
                else Linearised(np.nan, {})
            )
    return found
