"""Margins: the mean outcome in each arm at each time, over everything that is random."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws, chunks
from stanmm.errors import InputError, choose, suggest
from stanmm.estimand.dropout import shifts
from stanmm.estimand.population import elements_of, population
from stanmm.estimand.predictor import PopulationPredictor, summed
from stanmm.estimand.times import require
from stanmm.families.family import Moments
from stanmm.model.design import Design
from stanmm.tables.labels import as_label


def _means(predictor: PopulationPredictor, draws: Draws, linear_only: bool) -> Draws:
    """[draw, time] on each scale that is a mean over people."""
    design, people = predictor.design, predictor.people
    family, clusters, by_kind = design.family, design.clusters, people.by_kind
    averaged = {
        part: [(by_kind @ columns, coefficients) for columns, coefficients in terms]
        for part, terms in predictor.terms.items()
    }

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


def margins(
    design: Design,
    draws: Draws,
    times: Sequence[float],
    scales: Sequence[str],
    elements: str | None = None,
    among: Array | None = None,
    versus: int = 0,
) -> Draws:
    """[draw, arm, time] on each scale. A scale that compares people is against the arm `versus`."""
    family, elements = design.family, elements_of(design, elements)
    for scale in scales:
        choose("scale", scale, list(dict.fromkeys([*family.scales, *family.link_scales])))
    require(design, times)
    linear_only, by_arm = set(scales) <= set(family.link_scales), []
    for arm in range(len(design.trial.arms)):
        people, totals = population(design, arm, times, elements, among), dict[str, Any]()
        for pattern in range(len(design.patterns.labels) if design.patterns else 1):
            predictor = PopulationPredictor(design, people, pattern, elements)
            share = draws["pattern_share"][:, arm, pattern, None] if design.patterns else 1.0
            means = _means(predictor, draws, linear_only)
            totals = {name: totals.get(name, 0) + share * v for name, v in means.items()}
        by_arm.append(totals if linear_only else family.finish(totals))
    if not linear_only:
        by_arm = [means | design.parts[0].against(means, by_arm[versus]) for means in by_arm]
    found = {scale: np.stack([means[scale] for means in by_arm], axis=1) for scale in scales}
    if not (reporting := design.model.reporting).at_random:
        found["mean"] += shifts(design, draws, times, reporting.dropout, reporting.delta)
    return found


def coefficient_weights(design: Design, arm: int, times: Sequence[float]) -> list[dict[str, float]]:
    """At each time, the mean of each of the formula's columns over an arm's population."""
    people = population(design, arm, times, elements_of(design))
    names = [fixed.part.prefix + name for fixed in design.fixed for name in fixed.matrix.names]
    means = people.averaging @ np.hstack([fixed.matrix.on(people.rows) for fixed in design.fixed])
    return [dict(zip(names, row.tolist(), strict=True)) for row in means]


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
