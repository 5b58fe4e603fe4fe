"""Priors on fixed effects."""

import json
from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, suggest
from stanmm.priors.component import Component
from stanmm.priors.distribution import FOR_COEFFICIENT, Distribution, parse
from stanmm.priors.origin import Origin
from stanmm.priors.stated import LogPriors, StatedPrior

WIDTH = 2.5


def given_prior(given: str | dict[str, str] | None, name: str, short: str) -> str | None:
    """The user's prior on a coefficient. `short` is its name without the part's prefix."""
    if isinstance(given, dict):
        return given.get(name, given.get(short))
    return None if short == "Intercept" else given


def refuse_unknown(given: str | dict[str, str] | None, names: list[str]) -> None:
    """Refuse a prior on a coefficient that is not among `names`."""
    if isinstance(given, dict) and (unknown := [name for name in given if name not in names]):
        raise InputError(
            *(f"coefficients: there is no {n!r}. {suggest(n, names)}" for n in unknown)
        )


class CoefficientPriors(Component):
    """Independent priors on rows of a matrix times the coefficients.

    A row picks out one coefficient, except that the default for the intercept is placed on
    the predictor at the columns' means. A slope's default SD is WIDTH outcome units over the
    `spread` that its column adds to the others, so it stays weak among correlated columns.
    Defaults are on the columns of `origin`, which count time from the first visit.
    """

    template = "priors/coefficients.stan"

    def __init__(
        self,
        origin: Origin,
        free: list[int],
        prefix: str,
        suffix: str,
        means: Array,
        spread: Array,
        given: str | dict[str, str] | None,
        preset: str | None,
        centre: float,
        scale: float,
        may_be_flat: bool,
    ) -> None:
        names, at_start = origin.labels, np.linalg.inv(origin.change)
        self.names, self.suffix, self.origin = names, suffix, origin
        self.chosen: dict[int, Distribution] = {}
        self.rows = np.eye(len(names))
        self.at_means: int | None = None
        self.defaults: list[int] = []
        self.usual_width = WIDTH * scale / np.where(spread > 0, spread, 1)
        for j in free:
            short = names[j].removeprefix(prefix)
            text = given_prior(given, names[j], short)
            if text is None and (may_be_flat or preset != "flat"):
                text = preset
            if text is not None:
                self.chosen[j] = parse("coefficients", text, FOR_COEFFICIENT)
                continue
            self.defaults.append(j)
            if short == "Intercept":
                self.rows[j], self.at_means = means, j
                self.chosen[j] = Distribution("normal", (centre, WIDTH * scale))
            else:
                self.rows[j] = at_start[j]
                # Without an intercept a coefficient may have to reach the outcome's level.
                level = 0 if prefix + "Intercept" in names else abs(centre)
                self.chosen[j] = Distribution("normal", (0, WIDTH * (scale + level) / spread[j]))

    def thicken_defaults(self) -> None:
        """Give the default priors Student t tails, with 10 degrees of freedom."""
        for j in self.defaults:
            self.chosen[j] = Distribution("student_t", (10, *self.chosen[j].values))

    @property
    def proper(self) -> list[int]:
        return [j for j, prior in self.chosen.items() if prior.name != "flat"]

    @property
    def heavy(self) -> list[int]:
        return [j for j, prior in self.chosen.items() if prior.name == "student_t"]

    @property
    def light(self) -> list[int]:
        return [j for j, prior in self.chosen.items() if prior.name == "normal"]

    def values(self, which: list[int], position: int) -> Array:
        return np.array([self.chosen[j].values[position] for j in which], dtype=float)

    def quadratic(self) -> tuple[Array, Array]:
        """The precision and the precision times the mean, with each t taken for a normal."""
        rows, weight = self.rows[self.proper], self.values(self.proper, -1) ** -2
        return rows.T * weight @ rows, rows.T @ (weight * self.values(self.proper, -2))

    def log_density(self, beta: Array) -> Array:
        """Of [draw, coefficient], up to a constant."""
        light, heavy = (
            (beta @ self.rows[which].T - self.values(which, -2)) / self.values(which, -1)
            for which in (self.light, self.heavy)
        )
        df = self.values(self.heavy, 0)
        return -((light**2).sum(axis=1) + np.log1p(heavy**2 / df) @ (df + 1)) / 2

    def data(self) -> dict[str, Any]:
        values: dict[str, Any] = {"t_df": self.values(self.heavy, 0)}
        for kind, which in (("normal", self.light), ("t", self.heavy)):
            values |= {
                f"{kind}_count": len(which),
                f"{kind}_rows": self.rows[which],
                f"{kind}_mean": self.values(which, -2),
                f"{kind}_scale": self.values(which, -1),
            }
        return {f"prior_{name}{self.suffix}": value for name, value in values.items()}

    def where(self, j: int) -> str:
        """The time at which a default prior is stated, if that is not zero."""
        moved = self.origin.moved[j] and j in self.defaults and j != self.at_means
        return f" at {self.origin.where}" if moved else ""

    def priors(self) -> dict[str, str]:
        return {
            name: f"{self.chosen.get(j, 'carried')}"
            + " at the predictors' means" * (j == self.at_means)
            + self.where(j)
            for j, name in enumerate(self.names)
        }

    def log_priors(self, draws: Draws) -> LogPriors:
        found, texts = {}, self.priors()
        for j in self.proper:
            name, (*df, mean, scale) = self.names[j], self.chosen[j].values
            square = ((draws[f"beta{self.suffix}"] @ self.rows[j] - mean) / scale) ** 2
            wider = f"normal({mean:.3g}, {max(2 * scale, self.usual_width[j]):.2g})"
            line = f'coefficients = {{ {json.dumps(name, ensure_ascii=False)} = "{wider}" }}'
            found[StatedPrior(name, texts[name], line, "coefficients")] = (
                -((df[0] + 1) * np.log1p(square / df[0]) if df else square) / 2
            )
        return found

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        if len(self.proper) < len(self.names):
            raise InputError(
                "A flat or carried prior on a fixed effect cannot be drawn from. "
                'Set coefficients = "normal(mean, sd)", or use the default priors.'
            )
        unit = rng.normal(size=(n, len(self.names)))
        unit[:, self.heavy] = rng.standard_t(self.values(self.heavy, 0), (n, len(self.heavy)))
        drawn = self.values(self.proper, -2) + self.values(self.proper, -1) * unit
        return np.linalg.solve(self.rows, drawn.T).T
