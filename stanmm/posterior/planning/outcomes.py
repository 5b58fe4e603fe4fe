"""Outcomes of new subjects, at new sessions and clinics."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.model.design import Design
from stanmm.posterior.new_elements import new_effects
from stanmm.posterior.planning.parameters import OF_SUBJECTS
from stanmm.posterior.predict import Predictor
from stanmm.priors.car import CARDistribution
from stanmm.terms.by_cluster import ByCluster


class _NewSubjects(Predictor):
    """New people, who have the attendance and dropout pattern of the fitted ones in `_subject`."""

    def __init__(self, design: Design, rows: pd.DataFrame, rng: np.random.Generator) -> None:
        new = rows.assign(_subject=rows["_new"] + len(design.trial.subjects))
        super().__init__(design, new, rng)
        self.shared, self.unseen = design.predictors(rows), {}
        self.added = {bound.stem: bound.rows_to_elements(rows) for bound in design.by_cluster}

    def _add_for_new_subjects(self, draws: Draws, eta: Draws) -> None:
        """`shared` has it all."""

    def _residuals(self, residuals: Any, draws: Draws) -> None:
        """Nothing is known of their residuals."""


def _fresh_effects(bound: Any, draws: Draws, count: int, rng: np.random.Generator) -> Draws:
    """The effects of a new copy of all the term's elements."""
    if isinstance(bound, ByCluster):
        return bound.draw_prior(draws, count, rng)
    prior = bound.distribution
    if prior.copies > 1:  # a Dirichlet process keeps its fitted atoms
        return prior.as_effect(new_effects(bound, draws, len(bound.graph), rng))
    if isinstance(prior, CARDistribution):  # free levels have no distribution; margins omit them
        prior = copy.copy(prior)
        prior.levels = prior.levels[:, :0]
    return prior.draw_prior(draws, count, rng)


def draw_outcomes(
    design: Design,
    parameters: Draws,
    rows: pd.DataFrame,
    copies: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """[trial, row]: `count` sets of outcomes from one draw of the parameters, before any censoring.

    `copies` says which copy of the fitted elements each row meets.
    """
    draws = {
        name: np.broadcast_to(values, (count, *values.shape[1:]))
        for name, values in parameters.items()
        if name not in OF_SUBJECTS
    }
    # A path starts at a subject's first row, even if that has no outcome.
    wanted = design.trial.complete(rows) if design.paths else rows["_y"].notna()
    values = np.full((count, len(rows)), np.nan)
    copies = copies * bool(design.elements)
    for own in (wanted.to_numpy() & (copies == c) for c in np.unique(copies[wanted])):
        for bound in design.elements:
            draws |= _fresh_effects(bound, draws, count, rng)
        values[:, own] = _NewSubjects(design, rows[own], rng)(draws)
    return np.where(rows["_y"].notna(), values, np.nan)
