"""Margins: the mean outcome in each arm at each time, over everything that is random."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws, chunks
from stanmm.estimand.after_dropout import dropouts, move_by_strategy, moves_by_delta
from stanmm.estimand.arms import pooled
from stanmm.estimand.definition import RESPONDERS, Estimand
from stanmm.estimand.exposures import usual_exposures
from stanmm.estimand.population import population
from stanmm.estimand.predictor import PopulationPredictor, summed
from stanmm.estimand.responders import chance_of_response
from stanmm.estimand.subgroups import subgroups
from stanmm.estimand.times import require
from stanmm.families.family import Moments
from stanmm.model.design import Design

EDGE = 1e-9


def _linear_only(design: Design, estimand: Estimand) -> bool:
    return set(estimand.scales) <= set(design.family.link_scales)


def _means(predictor: PopulationPredictor, draws: Draws, estimand: Estimand) -> Draws:
    """[draw, time] on each scale that is a mean over people."""
    design, people = predictor.design, predictor.people
    family, clusters, by_kind = design.family, design.clusters, people.by_kind
    linear_only = _linear_only(design, estimand)
    averaged = {
        part: [(by_kind @ columns, coefficients) for columns, coefficients in terms]
        for part, terms in predictor.terms.items()
    }

    exposures = usual_exposures(design, people.rows)

    def by_row(chunk: Draws) -> Draws:
        if estimand.responder:
            return {RESPONDERS: chance_of_response(predictor, estimand.responder, chunk)}
        moments = Moments(
            {part: summed(terms, chunk) for part, terms in predictor.terms.items()},
            {part.name: predictor.covariance(chunk, part, part) for part in design.parts},
            predictor.covariance(chunk, design.parts[0], design.parts[1])
            if len(design.parts) > 1
            else np.zeros(1),
            exposures,
        )
        if design.residuals:
            chunk = chunk | {"row_variance": design.residuals.variances_on(chunk, people.rows)}
        return family.means(moments, chunk)

    def of_chunk(chunk: Draws) -> Draws:
        weight = np.exp(clusters.log_weights(chunk)[:, [people.arm]]) if clusters else None
        found = {
            scale: summed(averaged[part], chunk, weight)[:, :, 0]
            for scale, part in family.link_scales.items()
        }
        for scale, values in ({} if linear_only else by_row(chunk)).items():
            found[scale] = (by_kind @ (values * (1 if weight is None else weight)).sum(axis=2).T).T
        return people.reweighted(found, chunk)

    atoms = clusters.atoms if clusters else 1
    widest = max(columns.shape[1] for terms in averaged.values() for columns, _ in terms)
    cells = max(widest * atoms, by_kind.shape[0] if linear_only else by_kind.shape[1] * atoms)
    draws = draws | people.bootstrap(len(next(iter(draws.values()))))
    pieces = [of_chunk(chunk) for chunk in chunks(draws, cells)]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _under_mar(
    design: Design, draws: Draws, estimand: Estimand, arm: int, among: Array | None
) -> Draws:
    """One arm's [draw, time], on the scales that are means over people."""
    start = estimand.baseline_visit
    first = [] if start is None else [start]
    times, elements, equal = (
        [*first, *estimand.times],
        estimand.elements,
        estimand.weights == "equal",
    )
    people = population(design, arm, times, elements, among, estimand.reread, equal, estimand.by)
    totals = dict[str, Any]()
    for pattern in range(len(design.patterns.labels) if design.patterns else 1):
        predictor = PopulationPredictor(design, people, pattern, elements)
        share = draws["pattern_share"][:, arm, pattern, None] if design.patterns else 1.0
        means = _means(predictor, draws, estimand)
        totals = {name: totals.get(name, 0) + share * v for name, v in means.items()}
    return {name: values[:, len(first) :] for name, values in totals.items()}


def margins(
    design: Design, draws: Draws, estimand: Estimand, kept: dict[Any, Any] | None = None
) -> Draws:
    """[draw, arm, time] on each scale, for the estimand's subgroup or else the whole trial.

    A scale that compares people, as `chance_higher` does, is against the estimand's comparator.
    `kept` gathers the work that other assumptions about dropout can share, for the same draws.
    """
    family, trial, kept = design.family, design.trial, {} if kept is None else kept
    require(design, list(estimand.times), estimand.between_visits)

    def once(work: Callable[..., Any], of: Estimand, arm: int, *rest: Any) -> Any:
        if (key := (work, replace(of, arms=None), arm)) not in kept:
            kept[key] = work(design, draws, of, *rest)
        return kept[key]

    among = None if estimand.subgroup is None else subgroups(design, estimand.by)[estimand.subgroup]
    count, by_arm = len(next(iter(draws.values()))), []
    for arm in range(len(trial.arms)):
        means = dict(once(_under_mar, estimand.under_mar(), arm, arm, among))
        if not estimand.at_random:
            left = dropouts(design, count, estimand, arm, among)
            moves = moves_by_delta(design, draws, estimand, left)
            if estimand.reference_based:
                move = once(move_by_strategy, replace(estimand, delta=0.0), arm, left)
                moves[family.main] = moves.get(family.main, 0) + move
            for scale, move in moves.items():
                means[scale] = means[scale] + move
                if scale.startswith("probability"):  # the dropouts are only a sample of new people
                    means[scale] = np.clip(means[scale], EDGE, 1 - EDGE)
        by_arm.append(means)
    if not (_linear_only(design, estimand) or estimand.responder):
        other = {s: pooled(trial, estimand.comparator, [m[s] for m in by_arm]) for s in by_arm[0]}
        other, by_arm = family.finish(other), [family.finish(means) for means in by_arm]
        for part in design.parts:
            by_arm = [means | part.against(means, other) for means in by_arm]
    return {s: np.stack([means[s] for means in by_arm], axis=1) for s in estimand.scales}


def coefficient_weights(design: Design, estimand: Estimand, arm: int) -> list[dict[str, float]]:
    """At each time, the mean of each of the formula's columns over an arm's population."""
    people = population(design, arm, list(estimand.times), estimand.elements)
    names = [fixed.part.prefix + name for fixed in design.fixed for name in fixed.matrix.names]
    means = people.averaging @ np.hstack([fixed.matrix.on(people.rows) for fixed in design.fixed])
    return [dict(zip(names, row.tolist(), strict=True)) for row in means]
