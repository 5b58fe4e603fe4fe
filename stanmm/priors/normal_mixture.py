"""A mixture of multivariate normal distributions, as a prior on a few means."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special, stats

from stanmm.common.arrays import Array

TAIL = 1e-4  # what is left out at each end when the prior's information is averaged


@dataclass(frozen=True)
class NormalMixture:
    """`weights` is [component], `means` [component, size] and `covariances` has one more size."""

    weights: Array
    means: Array
    covariances: Array

    def mapped(self, matrix: Array) -> Self:
        """The distribution of `matrix` times the vector."""
        return type(self)(self.weights, self.means @ matrix.T, matrix @ self.covariances @ matrix.T)

    def mixed_with(self, other: Self, share: float) -> Self:
        return type(self)(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.means, other.means]),
            np.concatenate([self.covariances, other.covariances]),
        )

    def merged(self, group: Array) -> Self:
        """One component for each group of components, with that group's mean and covariance."""
        members = (group == np.unique(group[self.weights > 0])[:, None]) * self.weights
        shares = members / members.sum(axis=1, keepdims=True)
        means = shares @ self.means
        gaps = self.means - means[:, None]
        spread = self.covariances + gaps[..., None] * gaps[..., None, :]
        return type(self)(members.sum(axis=1), means, np.einsum("gk,gkab->gab", shares, spread))

    def as_one(self) -> Self:
        return self.merged(np.zeros(len(self.weights)))

    def log_density(self, values: Array) -> Array:
        """Of [draw, size]."""
        roots = np.linalg.cholesky(self.covariances)
        unit = np.linalg.solve(roots, (values - self.means[:, None]).swapaxes(1, 2))
        volume = np.log(np.sqrt(2 * np.pi) * np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        terms = -(unit**2).sum(axis=1) / 2 - volume[:, None]
        return special.logsumexp(terms, axis=0, b=self.weights[:, None])

    # The rest is for a mixture of size one, as `mapped` gives it from a single row.

    @property
    def sds(self) -> Array:
        return np.sqrt(self.covariances[:, 0, 0])

    def cdf(self, values: Array | float) -> Array:
        scores = (np.asarray(values)[..., None] - self.means[:, 0]) / self.sds
        return special.ndtr(scores) @ self.weights

    def quantile(self, chance: float) -> float:
        low, high = (self.means[:, 0] - 9 * self.sds).min(), (self.means[:, 0] + 9 * self.sds).max()
        return optimize.brentq(
            lambda x: self.cdf(x) - chance, low, high, xtol=1e-9 * self.sds.min()
        )

    def points(self) -> tuple[Array, Array]:
        """Values and their weights, by which to average any function over the mixture."""
        unit = np.linspace(-7, 7, 561)
        values = self.means + self.sds[:, None] * unit
        weights = self.weights[:, None] * stats.norm.pdf(unit)
        return values.ravel(), weights.ravel() / weights.sum()

    def worth(self, information: Callable[[Array], Array | float]) -> float:
        """The prior's effective sample size, given the Fisher information of one subject.

        It is the expected ratio of the prior's curvature to that information (Neuenschwander,
        Weber, Schmidli and O'Hagan 2020).
        """
        values, weights = self.points()
        weights = weights * (np.abs(self.cdf(values) - 0.5) < 0.5 - TAIL)
        slopes = (self.means[:, 0] - values[:, None]) / self.sds**2
        logs = stats.norm.logpdf(values[:, None], self.means[:, 0], self.sds)
        with np.errstate(divide="ignore"):  # a component can have no weight
            shares = special.softmax(logs + np.log(self.weights), axis=1)
        curvature = (shares * (self.sds**-2 - slopes**2)).sum(1) + (shares * slopes).sum(1) ** 2
        return float(weights @ (curvature / information(values)))
