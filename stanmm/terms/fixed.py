"""The fixed effects of one part."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.common.limits import check_size
from stanmm.errors import InputError
from stanmm.families import Part
from stanmm.formula.parsing import Formula
from stanmm.priors.coefficients import CoefficientPriors
from stanmm.priors.component import Component, Dims
from stanmm.priors.origin import change_to_start, origin_of
from stanmm.priors.pilot_estimates import Pilot
from stanmm.terms.base import BoundTerm, Linear, TermInputs
from stanmm.terms.columns import (
    TOLERANCE,
    build,
    estimable,
    in_span,
    independent_columns,
    own_spread,
    refuse_collinear,
    triangle,
)
from stanmm.terms.element_means import ElementMean, element_means
from stanmm.terms.elements import BoundElementTerm, Elements
from stanmm.terms.pattern_mixture import Patterns
from stanmm.terms.smooth import Smooth


class Fixed(BoundTerm):
    """`X` holds the formula's columns, the departures of any dropout patterns, then the means of
    element effects.

    In a staged study, `known` lists the coefficients that come with a carried prior, and
    columns that the study cannot estimate are left out where otherwise they would be refused.
    """

    template = "terms/fixed.stan"

    def __init__(
        self,
        inputs: TermInputs,
        part: Part,
        formula: Formula,
        given: Any,
        patterns: Patterns | None,
        smooths: list[Smooth],
        elements: list[BoundElementTerm],
        known: list[str] | None = None,
    ) -> None:
        self.part, self.parts, self.formula = part, [part], formula
        self.stem, self.label = f"beta{part.suffix}", part.name or "fixed"
        self.patterns = patterns if patterns and patterns.enters(part) else None
        self.smooths = [smooth for smooth in smooths if smooth.enters(part)]
        self.trial = trial = inputs.trial
        self.matrix = build(formula, trial)
        check_size("fixed effects", len(self.matrix.names))
        names = [part.prefix + name for name in self.matrix.names]
        self.kept: list[int] = list(range(len(names)))
        self.undetermined = np.zeros((len(names), 0))
        self.unidentified: list[str] = []
        if known is not None:
            self._leave_out(names, known)
        else:
            self._drop_reference_columns()
        self.base = [names[j] for j in self.kept]
        self.names: list[str] = self.base + (self.patterns.names(part) if self.patterns else [])
        self.means: list[ElementMean] = []
        self.X = self.design(trial.frame, values=self.matrix.values)
        possible = element_means(elements, trial, part, self.X[:, : len(self.base)], self.X)
        self.means = [mean for mean in possible if mean.bound.has_mean]
        self.lacking_means = [mean for mean in possible if not mean.bound.has_mean]
        self.names += [mean.name for mean in self.means]
        self.X = self.design(trial.frame, values=self.matrix.values)
        self.prior = self._priors(inputs, given, known or [])
        self.words = f"fixed effects {formula.text}"
        self.equation = "x_ij' \u03b2"
        # Given the elements' effects, the coefficients are sampled around their conditional mean.
        self.conditioned_on = [
            bound
            for bound in elements
            if isinstance(bound, Elements)
            and bound.enters(part)
            and self.width * len(bound.graph) < constants.LARGEST_CROSS_INFORMATION
        ]

    def _leave_out(self, names: list[str], known: list[str]) -> None:
        told = np.eye(len(names))[[name in known for name in names]]
        rows = np.vstack([triangle(self.matrix.values[self.part.measured]), told])
        self.kept = independent_columns(rows)
        self.unidentified = [names[j] for j in np.flatnonzero(~estimable(rows))]
        norms = np.linalg.norm(self.matrix.values[self.part.measured], axis=0)
        self.undetermined = (
            linalg.null_space(rows, TOLERANCE) / np.where(norms > 0, norms, 1)[:, None]
        )

    def _drop_reference_columns(self) -> None:
        """`arm:I(week > 0)` has a column for every arm. The reference's goes if it adds nothing."""
        trial, values = self.trial, self.matrix.values[self.part.measured]
        marks = [f"{name}[{trial.arms[0]}]" for name in trial.aliases(trial.layout.arm)]
        names = self.matrix.names
        for j, name in enumerate(names):
            if ":" in name and any(f":{mark}:" in f":{name}:" for mark in marks):
                others = [k for k in self.kept if k != j]
                if in_span(values[:, [j]], values[:, others]).all():
                    self.kept = others
                # The baseline's own columns in `arm:visit:I(visit != "Baseline")` are all zero.
                arms = [name.replace(f"[{trial.arms[0]}]", f"[{arm}]", 1) for arm in trial.arms]
                if set(arms) <= set(names) and not values[:, list(map(names.index, arms))].any():
                    self.kept = [k for k in self.kept if names[k] not in arms]
        if len(self.kept) < values.shape[1]:
            norms = np.linalg.norm(values, axis=0)
            null = linalg.null_space(triangle(values), TOLERANCE)
            self.undetermined = null / np.where(norms > 0, norms, 1)[:, None]

    def determines(self, rows: pd.DataFrame) -> Array:
        """On which rows a study that lacks some coefficients can still give the predictor."""
        values = self.matrix.on(rows)
        size = np.abs(values) @ np.abs(self.undetermined).max(axis=1, initial=0)
        return np.abs(values @ self.undetermined).max(axis=1, initial=0) <= 1e-6 * size + 1e-10

    def _priors(self, inputs: TermInputs, given: Any, known: list[str]) -> CoefficientPriors:
        part, values = self.part, self.X[self.part.measured]
        new = [j for j, name in enumerate(self.names) if name not in known]
        where = f"the {part.name} part's fixed effects" if part.name else "the fixed effects"
        refuse_collinear(values[:, new], [self.names[j] for j in new], where)
        if part.integrable and len(values) <= len(new):
            raise InputError(
                f"There are {len(new)} fixed effects and only {len(values)} outcomes to estimate "
                "them from. Use fewer terms."
            )
        spread = np.full(len(self.names), np.nan)
        change = np.eye(len(self.names))
        if inputs.from_start and new:
            change[np.ix_(new, new)] = change_to_start(
                self.trial, lambda rows: self.design(rows)[:, new], self.X[:, new]
            )
        spread[new] = own_spread((values @ change)[:, new]) if new else []
        return CoefficientPriors(
            origin_of(self.trial, self.names, change),
            new,
            part.prefix,
            part.suffix,
            values.mean(axis=0),
            spread,
            given,
            None if inputs.preset.only_log_odds and part.integrable else inputs.preset.coefficients,
            part.centre,
            part.scale,
            part.integrable,
        )

    @property
    def width(self) -> int:
        """The number of coefficients that are whitened together."""
        return len(self.names) + sum(smooth.size for smooth in self.smooths)

    def design(
        self,
        rows: pd.DataFrame,
        pattern: int | None = None,
        values: Any = None,
        totals: Mapping[str, Array] | None = None,
    ) -> Array:
        """The columns on some rows, with each subject's own pattern and total weights on the
        elements unless others are given.
        """
        base = (self.matrix.on(rows) if values is None else values)[:, self.kept]
        departures = [self.patterns.design(rows, self.part, pattern)] if self.patterns else []
        return np.column_stack([base, *departures, *(m.on(rows, base, totals) for m in self.means)])

    def coefficients(self, draws: Draws) -> Array:
        """[draw, 1, column]: those of `design`, then those of the curves."""
        curves = (smooth.coefficients(draws, self.part) for smooth in self.smooths)
        return np.hstack([draws[self.stem], *curves])[:, None]

    def mean_draws(self, draws: Draws) -> list[tuple[ElementMean, Array]]:
        return [(mean, draws[self.stem][:, self.names.index(mean.name)]) for mean in self.means]

    def linear(self, rows: pd.DataFrame, part: Part) -> Linear:
        design = self.design(rows)
        return lambda draws: draws[self.stem] @ design.T

    def inner(self) -> list[Component]:
        return [self.prior]

    def penalties(self, sds: Mapping[str, Array]) -> Array:
        """The splines' prior precision on each whitened coefficient, at these SDs."""
        pieces = [np.full(s.size, sds[s.scale.sd][s.column(self.part)] ** -2) for s in self.smooths]
        return np.concatenate([np.zeros(len(self.names)), *pieces])

    def data(self) -> dict[str, Any]:
        return {f"P{self.part.suffix}": len(self.names), f"X{self.part.suffix}": self.X}

    @property
    def raw(self) -> str:
        """The name of the whitened coefficients, which the tuned program samples."""
        return f"beta_raw{self.part.suffix}"

    def whitening(self, pilot: Pilot) -> Array:
        """A square root of the coefficients' rough covariance, in a model without splines."""
        information = pilot.coefficients[self.stem].information
        unit = np.diag(information) ** -0.5
        root = np.linalg.cholesky(information * np.outer(unit, unit))
        return unit[:, None] * np.linalg.inv(root).T

    def raw_change(self, pilot: Pilot, draws: Draws, change: Array) -> Array:
        """What `raw` must gain for [draw, coefficient] to be added to the fixed effects."""
        information = pilot.coefficients[self.stem].information
        precision = np.repeat(information[None], len(change), axis=0)
        if self.smooths:
            for draw, one in enumerate(precision):
                sds = {s.scale.sd: s.scale.sds(draws)[draw] for s in self.smooths}
                one += np.diag(self.penalties(sds))
        return (change[:, None] @ np.linalg.cholesky(precision)[:, : len(self.names)])[:, 0]

    def tuned_data(self, pilot: Pilot) -> dict[str, Any]:
        rough = pilot.coefficients[self.stem]
        values = {f"{stem}_pull": cross for stem, cross in rough.cross_information.items()}
        if self.smooths:  # their whitening follows the smoothing SDs, so Stan computes it
            values |= {"coef_information": rough.information, "coef_score": rough.score}
        else:
            root = self.whitening(pilot)
            values = {name: root @ root.T @ cross for name, cross in values.items()}
            values |= {"beta_guess": root @ root.T @ rough.score, "beta_spread": root}
        return {name + self.part.suffix: value for name, value in values.items()}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        rough = pilot.coefficients[self.stem]
        precision = rough.information + np.diag(self.penalties(pilot.sds))
        unit = np.diag(precision) ** -0.5
        mean = unit * np.linalg.solve(precision * np.outer(unit, unit), unit * rough.score)
        raw = rng.normal(size=self.width)
        return {self.raw: raw, self.stem: (mean + unit * raw)[: len(self.names)]}

    def outputs(self) -> Dims:
        return {self.stem: (f"coefficient{self.part.suffix}",)}

    def coords(self) -> dict[str, list[str]]:
        return {f"coefficient{self.part.suffix}": self.names}

    def summaries(self, draws: Draws) -> dict[str, Array]:
        beta = draws[self.stem].copy()
        count = len(self.base)
        if self.patterns:
            beta[:, :count] += self.patterns.shift(
                draws,
                self.part,
                self.X[:, :count],
                beta[:, count : len(self.names) - len(self.means)],
            )
        rows = {
            name: beta[:, j] for j, name in enumerate(self.names) if name not in self.unidentified
        }
        return self.part.reported(rows, draws)

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        return {self.stem: self.prior.draw(n, rng)}
