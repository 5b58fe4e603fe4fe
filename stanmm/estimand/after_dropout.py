"""How far an assumption about dropout moves an arm's means from those under MAR.

Each subject who left has an expected move at each later visit, so nothing needs to be imputed. An
arm's subjects are only a sample of when new people would leave, so each draw weights them anew, by
the Bayesian bootstrap (Rubin 1981). Visits that were missed between two outcomes stay at random.
"""

from dataclasses import dataclass

import numpy as np

from stanmm.common.arrays import Array, Draws, chunks
from stanmm.errors import InputError
from stanmm.estimand.definition import Estimand
from stanmm.estimand.dropout import last_visits, planned_visits, strategies_of
from stanmm.estimand.reference_based import departure, leavers
from stanmm.families.family import Moments
from stanmm.model.design import Design
from stanmm.trial.every_visit import every_visit, require_covariates


def shift_by_part(design: Design, estimand: Estimand, arm: int) -> dict[str, float]:
    delta = estimand.delta_in(arm)
    return {part.name: delta * (estimand.delta_part in (None, part.name)) for part in design.parts}


@dataclass(frozen=True)
class Dropouts:
    """Those who left one arm. `weights` is [draw, subject], and `gone` is [subject, time]."""

    arm: int
    subjects: Array
    visits: Array
    weights: Array
    gone: Array


def dropouts(
    design: Design, count: int, estimand: Estimand, arm: int, among: Array | None
) -> Dropouts:
    """For `count` draws. `among` marks the subjects of a subgroup."""
    trial = design.trial
    visits, last = np.array(planned_visits(trial, estimand.times)), last_visits(trial)
    members = (trial.arm == arm) & (True if among is None else among)
    left = np.flatnonzero(members & (last < last.max()))
    sizes = [*np.ones(len(left)), members.sum() - len(left)]  # completers come last
    rng = np.random.default_rng([arm, 1 if among is None else 2 + int(among.argmax())])
    weights = rng.gamma(sizes, size=(count, len(sizes)))
    weights /= weights.sum(axis=1, keepdims=True)
    return Dropouts(arm, left, visits, weights[:, :-1], last[left, None] < visits)


def move_by_strategy(design: Design, draws: Draws, estimand: Estimand, left: Dropouts) -> Array:
    """[draw, time]"""
    strategies = strategies_of(design.trial, estimand)[left.subjects]
    chosen, found = (
        np.flatnonzero(strategies != "mar"),
        np.zeros((len(left.weights), len(left.visits))),
    )
    for k, leaver in zip(chosen, leavers(design, draws, left.subjects[chosen]), strict=True):
        found += left.weights[:, [k]] * departure(leaver, strategies[k])[:, left.visits]
    return found


def _through_the_link(
    design: Design, draws: Draws, shift: dict[str, float], left: Dropouts
) -> Draws:
    """The move of each mean, given the subjects' own effects as their outcomes showed them."""
    trial, effects, paths = design.trial, design.effects, design.paths
    assert trial.schedule is not None
    who, when = np.nonzero(left.gone)
    rows = every_visit(trial, left.subjects).iloc[
        who * len(trial.schedule.times) + left.visits[when]
    ]
    require_covariates(trial, rows, "delta")
    subject, shared = left.subjects[who], design.predictors(rows)
    Z = effects.columns.on(rows) if effects else np.zeros(0)
    last_row, was_seen = trial.starts[subject + 1] - 1, np.diff(trial.starts)[subject] > 0
    since = np.where(was_seen, trial.time[last_row], np.nan_to_num(trial.first_time[subject]))
    elapsed = np.maximum(rows["_time"].to_numpy() - since, 0)

    def of_chunk(chunk: Draws) -> Draws:
        mean = shared(chunk)
        roots = {part.name: np.zeros((1, 1)) for part in design.parts}
        for part in design.parts:
            if effects and effects.enters(part):
                span = effects.columns.span(part)
                own = chunk["subject_effect"][:, subject][..., span]
                mean[part.name] = mean[part.name] + (own * Z[:, span]).sum(axis=2)
            if paths and paths.enters(part):  # which goes on from the last outcome
                own = chunk["path"][:, last_row, paths.column(part)]
                mean[part.name] = mean[part.name] + own * was_seen
                roots[part.name] = paths.scale.cholesky(chunk)[:, paths.column(part)]

        def covariance(one: Array, other: Array) -> Array:
            return (one * other).sum(axis=1, keepdims=True) * elapsed

        variance = {name: covariance(root, root) for name, root in roots.items()}
        across = covariance(*roots.values()) if len(roots) > 1 else np.zeros(1)
        before, after = (
            design.family.means(Moments(eta, variance, across, [rows["_trials"].to_numpy()]), chunk)
            for eta in (mean, {name: values + shift[name] for name, values in mean.items()})
        )
        weights, to_times = chunk["weight"][:, who], np.eye(len(left.visits))[when]
        return {scale: (weights * (after[scale] - before[scale])) @ to_times for scale in before}

    pieces = [of_chunk(chunk) for chunk in chunks(draws | {"weight": left.weights}, len(who))]
    return {scale: np.concatenate([piece[scale] for piece in pieces]) for scale in pieces[0]}


def moves_by_delta(design: Design, draws: Draws, estimand: Estimand, left: Dropouts) -> Draws:
    """[draw, time] on the scales that move. On a link scale it is delta times the share gone."""
    family, shift = design.family, shift_by_part(design, estimand, left.arm)
    if not (any(shift.values()) and left.gone.any()):
        return {}
    share = left.weights @ left.gone
    found = {scale: share * shift[part] for scale, part in family.link_scales.items()}
    if set(estimand.scales) <= set(found):
        return found
    if design.residuals:
        raise InputError(
            f'Under family = "{family.name}" with [residual], delta moves only the mean log. Ask '
            'for scale = "log", or use [subject_effects] in place of [residual].'
        )
    return found | _through_the_link(design, draws, shift, left)
