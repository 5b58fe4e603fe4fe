"""A curve over time that everyone shares: a basis with normal coefficients."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.common.limits import check_size
from stanmm.families import Part
from stanmm.priors.component import Component, Dims
from stanmm.priors.scale import Scale, ScalePrior
from stanmm.terms.base import BoundTerm, Linear, TermInputs


class Smooth(BoundTerm):
    """Splines and the shared Brownian path. `Fixed` samples the coefficients with its own."""

    template = "terms/smooth.stan"

    def __init__(
        self,
        inputs: TermInputs,
        stem: str,
        parts: list[Part],
        prior: ScalePrior,
        role: str,
        basis: Callable[[pd.DataFrame], Array],
        words: str,
    ) -> None:
        self.stem, self.label, self.parts, self.basis, self.words = stem, stem, parts, basis, words
        self.equation = f"{stem.replace('_', ' by ')}(t_ij)"
        self.values = basis(inputs.trial.frame)
        self.size = self.values.shape[1]
        check_size("basis columns in a smooth term", self.size)
        time = inputs.trial.time
        line = np.column_stack([np.ones(len(time)), time - time.mean()])
        bends = self.values - line @ np.linalg.lstsq(line, self.values, rcond=None)[0]
        whole = np.sqrt((self.values**2).sum(axis=1).mean())
        spread = max(np.sqrt((bends**2).sum(axis=1).mean()), 0.01 * whole)
        self.scale = Scale(
            stem,
            stem,
            prior,
            inputs.preset,
            role,
            [part.scale / spread for part in parts],
            [part.name for part in parts],
            "2" if len(parts) == 2 else None,
            independent=role == "spline",
        )

    def coefficients(self, draws: Draws, part: Part) -> Array:
        values = draws[f"{self.stem}_coef"]
        return values[:, :, self.column(part)] if self.scale.size else values

    def linear(self, rows: pd.DataFrame, part: Part) -> Linear:
        design = self.basis(rows)
        return lambda draws: self.coefficients(draws, part) @ design.T

    @property
    def priors_set_in(self) -> str:
        return "[spline]"

    def inner(self) -> list[Component]:
        return [self.scale]

    def data(self) -> dict[str, Any]:
        return {f"{self.stem}_M": self.size, f"{self.stem}_basis": self.values}

    def outputs(self) -> Dims:
        dims = (f"{self.stem}_basis", f"{self.stem}_column")
        return {f"{self.stem}_coef": dims if self.scale.size else dims[:1]}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        drawn = self.scale.scaled(draws, rng.normal(size=(n, self.size, len(self.parts))))
        return {f"{self.stem}_coef": drawn if self.scale.size else drawn[:, :, 0]}
