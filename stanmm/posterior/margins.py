"""Predictive margins: what the trial's subjects would average under each arm at each time.

Subject effects and paths are averaged over, as are dropout patterns. Effects of sessions and
other elements are at zero, which stands for a typical one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stanmm.arrays import Array, Draws, chunks
from stanmm.errors import InputError, choose, listing, suggest
from stanmm.families.base import Moments
from stanmm.model.design import Design
from stanmm.posterior.summary import interval
from stanmm.tables.labels import as_label

MOST_DEFAULT_TIMES = 15
CURVE_POINTS, WINDOW_POINTS = 25, 81


def default_times(design: Design) -> list[float]:
    if design.model.reporting.times is not None:
        return [float(time) for time in design.model.reporting.times]
    times = np.unique(design.trial.time)
    if len(times) > MOST_DEFAULT_TIMES and not time_is_categorical(design):
        times = np.linspace(times[0], times[-1], 7)
    return times.tolist()


def time_is_categorical(design: Design) -> bool:
    trial = design.trial
    return any(trial.variables[name] for name in trial.aliases(trial.layout.time))


def _covariates(design: Design) -> tuple[list[str], bool]:
    """The variables that margins average over, and whether each subject's stay the same."""
    trial = design.trial
    moved = trial.aliases(trial.layout.time) + trial.set_by_arm
    names = [name for name in trial.variables if name not in moved]
    return names, bool((trial.frame.groupby("_subject")[names].nunique() == 1).all(axis=None))


def curve_times(design: Design, points: int = CURVE_POINTS) -> list[float]:
    """Times at which to draw a curve."""
    times = np.unique(design.trial.time)
    smooth = not time_is_categorical(design) and not 12 <= len(times) <= points
    return (np.linspace(times[0], times[-1], points) if smooth else times).tolist()


def margin_times(design: Design) -> list[float]:
    """The same for a margin, which would jump between visits where covariates change."""
    times = np.unique(design.trial.time)
    jumps = len(times) <= CURVE_POINTS and not _covariates(design)[1]
    return times.tolist() if jumps else curve_times(design)


def population(design: Design, times: Sequence[float]) -> pd.DataFrame:
    """At each time, the distinct kinds of subject, with their shares in `_share`."""
    trial, (names, steady) = design.trial, _covariates(design)
    keys = [*names, "_origin"]
    frames: list[pd.DataFrame] = []
    for time in times:
        if not (frames and steady):
            rows = trial.nearest(time)
            rows = rows.assign(_origin=trial.first_time[rows["_subject"]] if design.paths else 0)
            share = rows.groupby(keys, observed=True)["_time"].transform("size") / len(rows)
            kinds = rows.assign(_share=share).drop_duplicates(keys)
        frames.append(kinds)
    sizes = [len(frame) for frame in frames]
    stacked = pd.concat(frames, ignore_index=True).assign(_at=np.repeat(range(len(times)), sizes))
    return trial.at(stacked, time=np.repeat(times, sizes))


def over_subjects(rows: pd.DataFrame) -> Array:
    """[time, row]: the weights that average the rows of `population` at each time."""
    return np.eye(rows["_at"].max() + 1)[rows["_at"]].T * rows["_share"].to_numpy()


def check_reporting(design: Design) -> None:
    """Make sure, before sampling, that the effects can be computed at the times asked for."""
    trial, reporting = design.trial, design.model.reporting
    times = default_times(design) + [t for window in reporting.windows or [] for t in window]
    times += [start + (end - start) / np.pi for start, end in reporting.windows or []]
    if not times:
        raise InputError("[effects]: times is empty. List some times, or remove it.")
    rows = population(design, times)
    for fixed in design.fixed:
        fixed.design(rows)
    if outside := [t for t in times if not trial.time.min() <= t <= trial.time.max()]:
        trial.table.note(
            f"Effects at time {listing(f'{t:g}' for t in outside)} are extrapolated: the visits "
            f"run from {trial.time.min():g} to {trial.time.max():g}."
        )


def _shared_columns(design: Design, rows: pd.DataFrame, pattern: int) -> dict[str, Array]:
    return {
        fixed.part.name: np.hstack(
            [fixed.design(rows, pattern), *(smooth.basis(rows) for smooth in fixed.smooths)]
        )
        for fixed in design.fixed
    }


def _shared_coefficients(design: Design, draws: Draws) -> dict[str, Array]:
    return {
        fixed.part.name: np.hstack(
            [draws[fixed.stem], *(s.coefficients(draws, fixed.part) for s in fixed.smooths)]
        )
        for fixed in design.fixed
    }


def _link_means(design: Design, draws: Draws, rows: pd.DataFrame, pattern: int) -> Draws:
    """Each part's mean linear predictor, [draw, time]."""
    averaging = over_subjects(rows)
    columns, coefficients = (
        _shared_columns(design, rows, pattern),
        _shared_coefficients(design, draws),
    )
    means = {name: coefficients[name] @ (averaging @ columns[name]).T for name in columns}
    if design.effects and design.clusters:
        centre = np.einsum("nk,nkq->nq", np.exp(draws["log_weight"]), draws["cluster_effect"])
        values = averaging @ design.effects.columns.on(rows)
        for part in design.effects.parts:
            span = design.effects.columns.span(part)
            means[part.name] += centre[:, span] @ values[:, span].T
    return means


def _moments(design: Design, draws: Draws, columns: Draws, Z: Any, elapsed: Array) -> Moments:
    """Arrays are [draw, row, atom], or broadcast to it."""
    coefficients = _shared_coefficients(design, draws)
    mean = {name: (coefficients[name] @ columns[name].T)[:, :, None] for name in columns}
    effects, paths = design.effects, design.paths

    def covariance(one: Any, other: Any) -> Array:
        total = np.zeros((1, 1))
        if effects and not design.clusters and effects.enters(one) and effects.enters(other):
            L, a, b = effects.scale.cholesky(draws), *map(effects.columns.span, (one, other))
            total = total + ((Z[:, a] @ L[:, a]) * (Z[:, b] @ L[:, b])).sum(axis=2)
        if paths and paths.enters(one) and paths.enters(other):
            L = paths.scale.cholesky(draws)
            rate = (L[:, paths.column(one)] * L[:, paths.column(other)]).sum(axis=1)
            total = total + rate[:, None] * elapsed
        return total[:, :, None]

    if effects and design.clusters:
        for part in effects.parts:
            span = effects.columns.span(part)
            mean[part.name] = mean[part.name] + Z[:, span] @ draws["cluster_effect"][
                :, :, span
            ].swapaxes(1, 2)
    return Moments(
        mean,
        {part.name: covariance(part, part) for part in design.parts},
        covariance(design.logit, design.gaussian),
        draws["sigma"][:, None, None] if design.gaussian else np.zeros(1),
    )


def _response_means(design: Design, draws: Draws, rows: pd.DataFrame, pattern: int) -> Draws:
    """The family's scales that can be averaged, [draw, time]."""
    columns = _shared_columns(design, rows, pattern)
    Z = design.effects.columns.on(rows) if design.effects else None
    elapsed = np.maximum(rows["_time"] - rows["_origin"], 0).to_numpy()
    share, starts = rows["_share"].to_numpy(), np.unique(rows["_at"], return_index=True)[1]
    pieces = []
    for chunk in chunks(draws, len(rows) * (design.clusters.atoms if design.clusters else 1)):
        means = design.family.means(_moments(design, chunk, columns, Z, elapsed))
        weight = np.exp(chunk["log_weight"])[:, None] if design.clusters else 1.0
        pieces.append(
            {
                name: np.add.reduceat((values * weight).sum(axis=2) * share, starts, axis=1)
                for name, values in means.items()
            }
        )
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def margins(design: Design, draws: Draws, times: Sequence[float], scales: Sequence[str]) -> Draws:
    """[draw, arm, time] on each scale."""
    family, trial = design.family, design.trial
    for scale in scales:
        choose("scale", scale, [*family.scales, *family.link_scales])
    if not len(times) or not np.isfinite(times).all():
        raise InputError(f"times = {list(times)} should be a list of numbers, such as [3, 6].")
    rows, by_arm = population(design, times), []
    for arm in range(len(trial.arms)):
        moved, totals = trial.at(rows, arm=arm), dict[str, Any]()
        for pattern in range(len(design.patterns.labels) if design.patterns else 1):
            link = _link_means(design, draws, moved, pattern)
            means = {scale: link[part] for scale, part in family.link_scales.items()}
            if set(scales) - set(means):
                means |= _response_means(design, draws, moved, pattern)
            share = draws["pattern_share"][:, arm, pattern, None] if design.patterns else 1.0
            totals = {name: totals.get(name, 0) + share * v for name, v in means.items()}
        by_arm.append(family.finish(totals) if set(scales) - set(totals) else totals)
    return {scale: np.stack([means[scale] for means in by_arm], axis=1) for scale in scales}


def pairs(design: Design, arms: Sequence[Any] | None) -> dict[str, tuple[int, int]]:
    """Each arm against the reference, or the first of `arms` against the second."""
    known = design.trial.arms
    chosen = [(a, 0) for a in range(1, len(known))]
    if arms is not None:
        labels = [as_label(arm) for arm in arms]
        if len(labels) != 2 or isinstance(arms, str):
            raise InputError(f"arms = {arms!r} should name two arms, as in {tuple(known[:2])}.")
        for label in set(labels) - set(known):
            raise InputError(f"There is no arm {label!r}. {suggest(label, known)}")
        chosen = [(known.index(labels[0]), known.index(labels[1]))]
    return {f"{known[a]} - {known[b]}": (a, b) for a, b in chosen}


def integrated_difference(
    design: Design, draws: Draws, window: Sequence[float], arms: Any, scale: str, threshold: float
) -> pd.DataFrame:
    if len(window) != 2 or not window[0] < window[1]:
        raise InputError(f"window = {window!r} should be (start, end).")
    times = np.linspace(window[0], window[1], WINDOW_POINTS)
    curves, rows = margins(design, draws, times.tolist(), [scale])[scale], []
    for contrast, (a, b) in pairs(design, arms).items():
        gap = curves[:, a] - curves[:, b]
        for quantity, values in (("absolute", np.abs(gap)), ("signed", gap)):
            area = np.trapezoid(values, times, axis=1) / (window[1] - window[0])
            rows.append(
                {"contrast": contrast, "start": window[0], "end": window[1], "scale": scale}
                | {"quantity": quantity, **interval(area), "threshold": threshold}
                | {"p_above": np.mean(area > threshold), "p_below": np.mean(area < -threshold)}
            )
    return pd.DataFrame(rows)
