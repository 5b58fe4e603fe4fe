"""Margins: the mean outcome in each arm at each time, over everything that is random."""

from typing import Any

import numpy as np

from stanmm.common.arrays import Draws, chunks
from stanmm.estimand.definition import Estimand
from stanmm.estimand.dropout import dropout_shifts
from stanmm.estimand.exposures import usual_exposures
from stanmm.estimand.population import population
from stanmm.estimand.predictor import PopulationPredictor, summed
from stanmm.estimand.subgroups import subgroups
from stanmm.estimand.times import require
from stanmm.families.family import Moments
from stanmm.model.design import Design


def _means(predictor: PopulationPredictor, draws: Draws, linear_only: bool) -> Draws:
    """[draw, time] on each scale that is a mean over people."""
    design, people = predictor.design, predictor.people
    family, clusters, by_kind = design.family, design.clusters, people.by_kind
    averaged = {
        part: [(by_kind @ columns, coefficients) for columns, coefficients in terms]
        for part, terms in predictor.terms.items()
    }

    exposures = usual_exposures(design, people.rows)

    def of_chunk(chunk: Draws) -> Draws:
        weight = np.exp(clusters.log_weights(chunk)[:, [people.arm]]) if clusters else None
        found = {
            scale: summed(averaged[part], chunk, weight)[:, :, 0]
            for scale, part in family.link_scales.items()
        }
        if not linear_only:
            moments = Moments(
                {part: summed(terms, chunk) for part, terms in predictor.terms.items()},
                {part.name: predictor.covariance(chunk, part, part) for part in design.parts},
                predictor.covariance(chunk, *design.parts)
                if len(design.parts) > 1
                else np.zeros(1),
                exposures,
            )
            for scale, values in family.means(moments, chunk).items():
                found[scale] = (
                    by_kind @ (values * (1 if weight is None else weight)).sum(axis=2).T
                ).T
        shares = chunk["reweighting"][:, :, None]
        return {
            scale: (v.reshape(len(v), -1, shares.shape[1]) @ shares)[:, :, 0]
            for scale, v in found.items()
        }

    atoms = clusters.atoms if clusters else 1
    widest = max(columns.shape[1] for terms in averaged.values() for columns, _ in terms)
    cells = max(widest * atoms, by_kind.shape[0] if linear_only else by_kind.shape[1] * atoms)
    draws = draws | {"reweighting": people.reweighting(len(next(iter(draws.values()))))}
    pieces = [of_chunk(chunk) for chunk in chunks(draws, cells)]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def margins(design: Design, draws: Draws, estimand: Estimand) -> Draws:
    """[draw, arm, time] on each scale, for the estimand's subgroup or else the whole trial.

    A scale that compares people, as `chance_higher` does, is against the estimand's comparator.
    """
    family, times, elements = design.family, list(estimand.times), estimand.elements
    require(design, times, estimand.at_random)
    among = None if estimand.subgroup is None else subgroups(design, estimand.by)[estimand.subgroup]
    linear_only, by_arm = set(estimand.scales) <= set(family.link_scales), []
    for arm in range(len(design.trial.arms)):
        people, totals = (
            population(design, arm, times, elements, among, estimand.reread),
            dict[str, Any](),
        )
        for pattern in range(len(design.patterns.labels) if design.patterns else 1):
            predictor = PopulationPredictor(design, people, pattern, elements)
            share = draws["pattern_share"][:, arm, pattern, None] if design.patterns else 1.0
            means = _means(predictor, draws, linear_only)
            totals = {name: totals.get(name, 0) + share * v for name, v in means.items()}
        by_arm.append(totals if linear_only else family.finish(totals))
    for part in () if linear_only else design.parts:
        by_arm = [means | part.against(means, by_arm[estimand.comparator]) for means in by_arm]
    found = {s: np.stack([means[s] for means in by_arm], axis=1) for s in estimand.scales}
    if not estimand.at_random:
        found[family.main] += dropout_shifts(design, draws, estimand, among)
    return found


def coefficient_weights(design: Design, estimand: Estimand, arm: int) -> list[dict[str, float]]:
    """At each time, the mean of each of the formula's columns over an arm's population."""
    people = population(design, arm, list(estimand.times), estimand.elements)
    names = [fixed.part.prefix + name for fixed in design.fixed for name in fixed.matrix.names]
    means = people.averaging @ np.hstack([fixed.matrix.on(people.rows) for fixed in design.fixed])
    return [dict(zip(names, row.tolist(), strict=True)) for row in means]
