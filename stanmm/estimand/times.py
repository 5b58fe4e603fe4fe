"""The times at which a model has margins, and those at which they are reported and drawn."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from stanmm.common.arrays import Array
from stanmm.errors import InputError, choose, listing
from stanmm.estimand.dropout import check_assumption
from stanmm.estimand.population import steady
from stanmm.estimand.subgroups import subgroups
from stanmm.model.design import Design
from stanmm.trial.schedule import MOST_VISITS, NEAR
from stanmm.trial.visits import as_times

CURVE_POINTS, WINDOW_POINTS, SPACED_TIMES = 25, 81, 7


def require(design: Design, times: Sequence[float]) -> None:
    """Refuse a time at which some arm's predictor is not known."""
    if not len(times) or not np.isfinite(times).all():
        raise InputError(f"times = {list(times)} should be a list of numbers, such as [3, 6].")
    trial, reporting = design.trial, design.model.reporting
    if not reporting.at_random:
        check_assumption(design, reporting.dropout, times)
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


def _exist(design: Design, times: Sequence[float]) -> bool:
    try:
        require(design, times)
    except InputError:
        return False
    return True


def available(design: Design, times: Sequence[float]) -> list[float]:
    """Those of the times that have margins."""
    whole = _exist(design, times)
    return [float(time) for time in times if whole or _exist(design, [time])]


def visits(design: Design) -> list[float]:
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
        found += itertools.islice((t for t in tried if _exist(design, [t])), 1)
    return found


def _grid(design: Design, points: int, start: float, end: float) -> list[float]:
    """Evenly spaced times, or none where the model has margins at its visits alone."""
    times = np.linspace(start, end, points).tolist()
    between = start + (end - start) / np.pi
    return times if _exist(design, [*times, between]) else []


def default_times(design: Design) -> list[float]:
    trial, seen = design.trial, np.unique(design.trial.time)
    if design.model.reporting.times is not None:
        return available(design, as_times(trial.visits, design.model.reporting.times))
    planned = trial.schedule.times if trial.schedule else seen
    if len(planned) <= MOST_VISITS:
        return visits(design)
    return _grid(design, SPACED_TIMES, seen[0], seen[-1]) or visits(design)


def curve_times(design: Design, points: int = CURVE_POINTS) -> list[float]:
    """Times at which to draw a curve."""
    seen = np.unique(design.trial.time)
    if 12 <= len(seen) <= points:
        return visits(design)
    return _grid(design, points, seen[0], seen[-1]) or visits(design)


def margin_times(design: Design) -> list[float]:
    """The same for a margin, which would jump between visits where covariates change."""
    jumps = len(np.unique(design.trial.time)) <= CURVE_POINTS and not steady(design.trial)
    return visits(design) if jumps else curve_times(design)


def window_times(design: Design, window: Sequence[Any]) -> tuple[list[float], Array]:
    """Times and their weights in a window's mean: along the curve, or else over its visits."""
    window = as_times(design.trial.visits, window)
    if len(window) != 2 or not window[0] < window[1]:
        raise InputError(f"window = {window!r} should be (start, end).")
    if times := _grid(design, WINDOW_POINTS, *window):
        weights = np.concatenate([[0.5], np.ones(len(times) - 2), [0.5]])
        return times, weights / weights.sum()
    known = visits(design)
    slack = 0.0 if len(known) < 2 else NEAR * np.diff(known).min()
    times = [time for time in known if window[0] - slack <= time <= window[1] + slack]
    if not times:
        raise InputError(
            f"The model has effects only at its visits ({listing(f'{t:g}' for t in known)}), and "
            f"the window {list(window)} holds none. Widen it."
        )
    return times, np.full(len(times), 1 / len(times))


def check_reporting(design: Design) -> None:
    """Make sure, before sampling, that the effects can be computed at the times asked for."""
    trial, reporting = design.trial, design.model.reporting
    if not reporting.at_random:
        check_assumption(design, reporting.dropout, [])
    if reporting.times == []:
        raise InputError("[effects]: times is empty. List some times, or remove it.")
    if (
        reporting.times and not design.other_studies
    ):  # each study of a series gives those that it can
        require(design, as_times(trial.visits, reporting.times))
    subgroups(design)
    if reporting.change_from is not None:
        if design.other_studies:
            raise InputError('[stages] cannot take change_from. Use time = "contrasts" there.')
        require(design, as_times(trial.visits, reporting.change_from))
    times = default_times(design)
    if not times and not design.other_studies:
        require(design, np.unique(trial.time).tolist())
    if reporting.window_scale:
        choose("window_scale", reporting.window_scale, list(design.family.meanings))
    for window in reporting.windows or []:
        own = window_times(design, window)[0]
        times += [own[0], own[-1]]
    if outside := [t for t in times if not trial.time.min() <= t <= trial.time.max()]:
        trial.table.note(
            f"Effects at time {listing(f'{t:g}' for t in outside)} are extrapolated: the visits "
            f"run from {trial.time.min():g} to {trial.time.max():g}."
        )
