"""A population's linear predictors: their means in each cluster, and their normal spread."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from stanmm.common.arrays import Array, Draws, total
from stanmm.estimand.population import Population
from stanmm.families import Part
from stanmm.model.design import Design
from stanmm.terms.by_cluster import ByCluster
from stanmm.terms.elements import BoundElementTerm, Elements

Term = tuple[Any, Callable[[Draws], Array]]
"""Columns, [row, column], and a function from draws to coefficients, [draw, atom or 1, column]."""


def summed(terms: list[Term], draws: Draws, weight: Array | None = None) -> Array:
    """[draw, row, atom or 1]. With `weight`, [draw, 1, atom], it is the mean over the atoms."""

    def product(columns: Any, coefficients: Array) -> Array:
        if weight is not None and coefficients.shape[1] > 1:
            coefficients = weight @ coefficients
        flat = columns @ coefficients.reshape(-1, coefficients.shape[2]).T
        return flat.reshape(-1, *coefficients.shape[:2]).swapaxes(0, 1)

    return total(product(columns, coefficients(draws)) for columns, coefficients in terms)


@dataclass
class _Spread:
    """Normal effects on `columns`, with covariance sum(factor * root @ root')."""

    columns: Array
    span: Callable[[Part], slice]
    covariances: Callable[[Draws], list[tuple[Any, Array]]]


class PopulationPredictor:
    """`terms` gives each part's mean. Everyone has the dropout pattern numbered `pattern`."""

    def __init__(self, design: Design, people: Population, pattern: int, elements: str) -> None:
        self.design, self.people, rows = design, people, people.rows
        self.terms: dict[str, list[Term]] = {}
        self.spreads: list[_Spread] = []
        for fixed in design.fixed:
            columns = [fixed.design(rows, pattern, totals=people.totals)]
            columns += [smooth.basis(rows) for smooth in fixed.smooths]
            self.terms[fixed.part.name] = [(np.hstack(columns), fixed.coefficients)]
        self._add_subjects()
        for bound in design.elements * (elements != "zero"):
            self._add_elements(bound, elements == "new")

    def _add_subjects(self) -> None:
        design, rows = self.design, self.people.rows
        effects, clusters, paths = design.effects, design.clusters, design.paths
        if effects and clusters:
            Z = effects.columns.on(rows)

            def atoms(draws: Draws) -> Array:
                return draws["cluster_effect"] - clusters.centres(draws)[:, [self.people.arm]]

            for part in effects.parts:
                self.terms[part.name].append((Z * effects.columns.mask(part), atoms))
        elif effects:
            Z, span = effects.columns.on(rows), effects.columns.span
            self.spreads.append(_Spread(Z, span, lambda d: [(1.0, effects.scale.cholesky(d))]))
        if paths:
            elapsed = np.maximum(rows["_time"] - rows["_origin"], 0).to_numpy()
            ones = np.ones((len(rows), len(paths.parts)))
            self.spreads.append(
                _Spread(ones, paths.span, lambda d: [(elapsed, paths.scale.cholesky(d))])
            )

    def _add_elements(self, bound: BoundElementTerm, new: bool) -> None:
        loads = self.people.loads[bound.stem]
        values = bound.columns.on(self.people.rows) * bound.uses
        if new:
            covariances = partial(bound.new_covariances, loads=loads)
            self.spreads.append(_Spread(values, bound.columns.span, covariances))
        if new and not (isinstance(bound, Elements) and bound.distribution.copies > 1):
            return

        def effects(draws: Draws, column: int) -> Array:
            if isinstance(bound, ByCluster):
                return draws[f"{bound.stem}_effect"][..., column]
            assert isinstance(bound, Elements)
            points = bound.distribution.quantiles(draws) if new else bound.effects(draws)
            return points[:, None, :, column]

        for part in bound.parts:
            for c in np.flatnonzero(bound.columns.mask(part) * bound.uses):
                columns = sparse.csr_array(loads * values[:, c, None])
                self.terms[part.name].append((columns, partial(effects, column=int(c))))

    def covariance(
        self, draws: Draws, one: Part, other: Part, earlier: Array | None = None
    ) -> Array:
        """[draw, row, 1], or what broadcasts to it.

        With `earlier`, the other part is taken on those rows: the same people at an earlier time.
        """
        found = np.zeros((1, 1))
        for spread in self.spreads:
            a, b = spread.span(one), spread.span(other)
            if a.stop > a.start and b.stop > b.start:
                for factor, root in spread.covariances(draws):
                    left, right = (spread.columns[:, s] @ root[:, s] for s in (a, b))
                    if earlier is not None:  # a path has only its earlier steps in common
                        right = right[:, earlier]
                        factor = np.broadcast_to(factor, left.shape[:2])[:, earlier]
                    found = found + factor * (left * right).sum(axis=2)
        return found[:, :, None]
