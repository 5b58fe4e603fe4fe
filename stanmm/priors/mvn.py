"""The DDP's base distribution with an unstructured covariance within each group."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError
from stanmm.priors.component import Dims
from stanmm.priors.element_prior import BaseDistribution, ElementSet, Prior
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.stated import LogPriors, StatedPrior


class MVNBase(BaseDistribution):
    """Each group's precision is Wishart, in Bartlett's form: chi-square diagonal, normal rest."""

    template = "priors/mvn_base.stan"
    words = "normal effects with an unstructured covariance in each group"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        super().__init__(prior, elements)
        group = self.graph.group
        self.extra = elements.preset.unstructured_df
        self.df = np.bincount(group)[group] + self.extra - self.graph.position
        self.below = np.nonzero(np.tril(group[:, None] == group, -1))
        if not len(self.below[0]):
            raise InputError(f'{elements.label}: "mvn" needs two elements in a group. Use "ind".')
        self.unit = elements.typical[0] * np.sqrt(max(self.extra - 1, 1))

    def data(self) -> dict[str, Any]:
        slot = np.ones((len(self.df),) * 2, dtype=int)
        slot[self.below] = 2 + np.arange(len(self.below[0]))
        values = {"df": self.df, "B": len(self.below[0]), "slot": slot.T.ravel(), "unit": self.unit}
        return {f"{self.stem}_{name}": value for name, value in values.items()}

    def plain_data(self) -> dict[str, Any]:
        return {f"{self.stem}_cell": np.column_stack(self.below) + 1}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        below = rng.normal(0, 0.1, len(self.below[0]))
        return {f"{self.stem}_diagonal": self.df + 2.0, f"{self.stem}_below": below}

    def outputs(self) -> Dims:
        stem = self.stem
        return {f"{stem}_diagonal": (f"{stem}_row",), f"{stem}_below": (f"{stem}_pair",)}

    def priors(self) -> dict[str, str]:
        text = f"wishart(elements in the group + {self.extra:g}, {self.unit**-2:.4g})"
        return {f"precision[{self.elements.label}]": text}

    def log_priors(self, draws: Draws) -> LogPriors:
        """Of the precision matrices. Bartlett's factor gives their determinants and traces."""
        diagonal, below = draws[f"{self.stem}_diagonal"], draws[f"{self.stem}_below"]
        trace = diagonal.sum(axis=1) + (below**2).sum(axis=1)
        ((name, text),) = self.priors().items()
        density = ((self.extra - 1) * np.log(diagonal).sum(axis=1) - trace) / 2
        return {StatedPrior(name, text): density}

    def sd_index(self) -> None:
        return None

    def coordinates(self, draws: Draws, rows: Array) -> Array:
        upper = np.sqrt(draws[f"{self.stem}_diagonal"])[:, :, None] * np.eye(len(self.df))
        upper[:, self.below[1], self.below[0]] = draws[f"{self.stem}_below"]
        return self.unit * np.linalg.solve(upper, rows)

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        return {
            f"{self.stem}_diagonal": rng.chisquare(self.df, (n, len(self.df))),
            f"{self.stem}_below": rng.normal(size=(n, len(self.below[0]))),
        }


@dataclass(repr=False, kw_only=True)
class MVN(Prior):
    """Under `by_cluster`: an unstructured covariance among the elements of each group.

    Each group's precision matrix has a Wishart prior.

    Parameters
    ----------
    sd, precision : None
        These are refused here, since the Wishart prior covers the SDs.
    correlation, correlated : None
        These are refused here, since the effects share the correlations of the subject effects.

    Examples
    --------
    >>> sm.Membership("attendance.csv", "session", sm.MVN(), group="group", by_cluster=True)
    """

    name = "mvn"
    as_base = MVNBase

    def check(self) -> None:
        if self.sd or self.precision:
            raise InputError('"mvn" has a Wishart prior of its own. Remove sd and precision.')
