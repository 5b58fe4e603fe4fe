"""The times at which a model has margins, and those at which they are reported and drawn.

Where `between_visits` is False, the estimand has a meaning only at the planned visits.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from stanmm.common.arrays import Array
from stanmm.errors import InputError, listing
from stanmm.estimand.dropout import planned_visits
from stanmm.estimand.population import steady
from stanmm.model.design import Design
from stanmm.trial.schedule import MOST_VISITS, NEAR
from stanmm.trial.visits import as_times

CURVE_POINTS, WINDOW_POINTS, SPACED_TIMES = 25, 81, 7


def require(design: Design, times: Sequence[float], between_visits: bool = True) -> None:
    """Refuse a time at which some arm's predictor is not known."""
    if not len(times) or not np.isfinite(times).all():
        raise InputError(f"times = {list(times)} should be a list of numbers, such as [3, 6].")
    trial = design.trial
    if not between_visits:
        planned_visits(trial, times)
    for arm, label in enumerate(trial.arms):
        rows = trial.at(trial.frame.iloc[[0] * len(times)], times, arm)
        if design.effects:
            design.effects.columns.on(rows)
        for bound in design.elements:
            bound.columns.on(rows)
        for fixed in design.fixed:
            fixed.design(rows)
            if fixed.undetermined.size and not (told := fixed.determines(rows)).all():
                raise InputError(
                    f"This study cannot estimate arm {label!r} at {trial.layout.time} "
                    f"{listing(f'{t:g}' for t in np.array(times)[~told])}. Ask for its own visits."
                )


def _exist(design: Design, times: Sequence[float], between_visits: bool = True) -> bool:
    try:
        require(design, times, between_visits)
    except InputError:
        return False
    return True


def available(design: Design, times: Sequence[float]) -> list[float]:
    """Those of the times that have margins."""
    whole = _exist(design, times)
    return [float(time) for time in times if whole or _exist(design, [time])]


def visits(design: Design, between_visits: bool = True) -> list[float]:
    """The visits that have margins: the planned ones, or else a spread of the times seen."""
    trial, seen = design.trial, np.unique(design.trial.time)
    if trial.schedule is None:
        return available(design, seen[:: 1 + len(seen) // 100].tolist())
    planned = trial.schedule.times.tolist()
    if _exist(design, planned):
        return planned
    found: list[float] = []
    for visit, time in enumerate(planned):  # the nearest time of each visit that has one
        own = seen[trial.schedule.visit_of(seen) == visit]
        tried = [time, *own[np.argsort(np.abs(own - time))[:20]].tolist()]
        found += itertools.islice((t for t in tried if _exist(design, [t], between_visits)), 1)
    return found


def _grid(
    design: Design, points: int, start: float, end: float, between_visits: bool
) -> list[float]:
    """Evenly spaced times, or none where the model has margins at its visits alone."""
    times = np.linspace(start, end, points).tolist()
    between = start + (end - start) / np.pi
    return times if _exist(design, [*times, between], between_visits) else []


def default_times(design: Design, between_visits: bool) -> list[float]:
    """The times of effects where the model lists none."""
    trial, seen = design.trial, np.unique(design.trial.time)
    planned = trial.schedule.times if trial.schedule else seen
    if len(planned) <= MOST_VISITS:
        return visits(design, between_visits)
    return _grid(design, SPACED_TIMES, seen[0], seen[-1], between_visits) or visits(
        design, between_visits
    )


def curve_times(
    design: Design, points: int = CURVE_POINTS, between_visits: bool = True
) -> list[float]:
    """Times at which to draw a curve."""
    seen = np.unique(design.trial.time)
    if 12 <= len(seen) <= points:
        return visits(design, between_visits)
    return _grid(design, points, seen[0], seen[-1], between_visits) or visits(
        design, between_visits
    )


def margin_times(design: Design, between_visits: bool) -> list[float]:
    """The same for a margin, which would jump between visits where covariates change."""
    jumps = len(np.unique(design.trial.time)) <= CURVE_POINTS and not steady(design.trial)
    return (
        visits(design, between_visits)
        if jumps
        else curve_times(design, between_visits=between_visits)
    )


def window_times(
    design: Design, window: Sequence[Any], between_visits: bool
) -> tuple[list[float], Array]:
    """Times and their weights in a window's mean: along the curve, or else over its visits."""
    window = as_times(design.trial.visits, window)
    if len(window) != 2 or not window[0] < window[1]:
        raise InputError(f"window = {window!r} should be (start, end).")
    if times := _grid(design, WINDOW_POINTS, window[0], window[1], between_visits):
        weights = np.concatenate([[0.5], np.ones(len(times) - 2), [0.5]])
        return times, weights / weights.sum()
    known = visits(design, between_visits)
    slack = 0.0 if len(known) < 2 else NEAR * np.diff(known).min()
    times = [time for time in known if window[0] - slack <= time <= window[1] + slack]
    if not times:
        raise InputError(
            f"The model has effects only at its visits ({listing(f'{t:g}' for t in known)}), and "
            f"the window {list(window)} holds none. Widen it."
        )
    return times, np.full(len(times), 1 / len(times))
