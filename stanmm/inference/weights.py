"""An exact move of a truncated Dirichlet process's weights, given each cluster's count by arm.

Give atom k < K a clock that rings at rate w_k. Stick-breaking lists the atoms as they ring, so
with the ringing times as extra variables the order drops out. Gamma variables stand for the sums
that normalise the weights, and a horizon beyond the last ring for the last atom. The other atoms
are then independent, and their weights integrate in closed form. The concentration and the tilts
take Metropolis steps on that marginal, and the weights and a new order are drawn back.

Arrays have the chains first. Times and weights are logs, since a small concentration spreads them
over hundreds of powers of ten.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from stanmm.common.arrays import Array
from stanmm.inference.scales import step_sd
from stanmm.priors.clusters import Clusters, log_remaining
from stanmm.priors.dp import log_gamma

CONCENTRATION_STEP, HORIZON_STEP, TILT_STEP = 0.45, 0.25, 2.0


def in_either_order(steps: Sequence[Callable[[], None]], rng: np.random.Generator) -> None:
    """Reversible steps stay reversible together if a coin decides their direction."""
    for step in steps if rng.random() < 0.5 else reversed(steps):
        step()


@dataclass
class Weights:
    """`concentration` and `tilt_sd` are [chain, 1], and `tilt_z` is [chain, contrast, atom].

    Where the arms share their weights, all subjects count as one arm.
    """

    clusters: Clusters
    concentration: Array
    log_weight: Array
    tilt_z: Array
    tilt_sd: Array

    def tilts(self, z: Array) -> Array:
        """[chain, arm, atom]"""
        if not self.clusters.tilt:
            return np.zeros((len(z), 1, self.clusters.atoms))
        return self.tilt_sd[:, :, None] * (self.clusters.contrasts @ z)

    def by_arm(self) -> Array:
        """Log weights, [chain, arm, atom], each arm's up to a constant."""
        return self.log_weight[:, None] + self.tilts(self.tilt_z)

    def reflect(self, counts: Array, rng: np.random.Generator) -> None:
        """Update the weights alone, from [chain, arm, atom] counts, with the clocks held.

        Each is offered its mirror image about its mean, which moves further than a fresh draw.
        """
        given = _Given(self, counts, rng)
        scaled = self.log_weight + np.logaddexp(given.rings, given.log_rate)
        step = 2 * (special.digamma(given.n + 1) - scaled)
        step[:, -1] = 0  # the last atom has another distribution, and waits for `redraw`
        gain = (given.n + 1) * step - np.exp(scaled) * np.expm1(step)
        log_weight = self.log_weight + step * (gain > -rng.standard_exponential(gain.shape))
        self.log_weight = log_weight - np.log(np.exp(log_weight).sum(axis=1, keepdims=True))

    def redraw(self, counts: Array, rng: np.random.Generator) -> Array:
        """Update everything from those counts. Returns the old place of each atom."""
        marginal = _Marginal(self, counts, rng)
        tilts = [marginal.step_tilts, marginal.step_tilt_sd] if self.clusters.tilt else []
        in_either_order([marginal.step_concentration, *tilts], rng)
        log_weight, order = marginal.draw_weights()
        chain = np.arange(len(order))[:, None]
        self.concentration, self.log_weight = marginal.concentration, log_weight[chain, order]
        self.tilt_z = marginal.z[chain, :, order].swapaxes(1, 2)
        return order


class _Given:
    """The gamma variables and the ringing times, drawn given the weights."""

    def __init__(self, weights: Weights, counts: Array, rng: np.random.Generator) -> None:
        self.weights, self.counts, self.rng, self.n = weights, counts, rng, counts.sum(axis=1)
        self.log_own = log_gamma(weights.concentration, rng)
        factors = np.exp(weights.tilts(weights.tilt_z))
        totals = (factors @ np.exp(weights.log_weight)[..., None])[..., 0]
        self.arms = rng.standard_gamma(counts.sum(axis=2)) / totals
        self.log_rate = self._log_rate(factors)
        waits = np.log(rng.standard_exponential(self.n.shape)) - log_remaining(weights.log_weight)
        self.rings = np.logaddexp.accumulate(waits, axis=1)
        self.rings[:, -1] = self.rings[:, -2]

    def _log_rate(self, factors: Array) -> Array:
        """Of each weight's gamma distribution, before its clock."""
        return np.log(np.exp(self.log_own) + (self.arms[:, None] @ factors)[:, 0])


class _Marginal(_Given):
    """The concentration, the horizon and the tilts, with the weights and times integrated out."""

    def __init__(self, weights: Weights, counts: Array, rng: np.random.Generator) -> None:
        super().__init__(weights, counts, rng)
        self.concentration, self.z = weights.concentration, weights.tilt_z
        gap = rng.standard_exponential(self.log_own.shape) / (self.concentration + self.n[:, -1:])
        wait = self.log_rate[:, -1:] + np.log(-np.expm1(-gap))
        self.horizon = gap + np.logaddexp(self.rings[:, -1:], wait)

    def _by_atom(self, concentration: Array, horizon: Array, log_rate: Array) -> Array:
        """Each atom's log factor, with its weight and its time integrated out."""
        span = np.logaddexp(0, horizon - log_rate)
        found = np.log(span * special.exprel(-self.n * span)) - self.n * log_rate
        found[:, -1:] = -(concentration + self.n[:, -1:] + 1) * (span + log_rate)[:, -1:]
        return found

    def _shared(self, concentration: Array, horizon: Array) -> Array:
        """The log density of the log concentration and the horizon."""
        shape, rate = self.weights.clusters.concentration.prior.values
        return (
            (shape + self.n.shape[1] - 1) * np.log(concentration)
            + (self.log_own - rate) * concentration
            + special.gammaln(concentration + self.n[:, -1:] + 1)
            - special.gammaln(concentration)
            + horizon
            + self._by_atom(concentration, horizon, self.log_rate).sum(axis=1, keepdims=True)
        )

    def step_concentration(self) -> None:
        """The horizon moves too, since a larger concentration rings every clock sooner."""
        up, wider = self.rng.standard_normal((2, *self.horizon.shape))
        stretch = HORIZON_STEP * wider - CONCENTRATION_STEP * up
        pivot = np.log(self.arms.sum(axis=1, keepdims=True))
        concentration = self.concentration * np.exp(CONCENTRATION_STEP * up)
        horizon = pivot + (self.horizon - pivot) * np.exp(stretch)
        gain = self._shared(concentration, horizon) - self._shared(self.concentration, self.horizon)
        taken = gain + stretch > -self.rng.standard_exponential(gain.shape)
        self.concentration = np.where(taken, concentration, self.concentration)
        self.horizon = np.where(taken, horizon, self.horizon)

    def step_tilts(self) -> None:
        """The proposal keeps the normal prior, and is a fresh draw for an empty cluster."""
        size = 1 / np.sqrt(1 + (self.weights.tilt_sd / TILT_STEP) ** 2 * self.n / 8)[:, None]
        z = np.sqrt(1 - size**2) * self.z + size * self.rng.standard_normal(self.z.shape)
        log_rate = self._log_rate(np.exp(self.weights.tilts(z)))
        gain = (self.counts * (self.weights.tilts(z) - self.weights.tilts(self.z))).sum(axis=1)
        gain += self._by_atom(self.concentration, self.horizon, log_rate)
        gain -= self._by_atom(self.concentration, self.horizon, self.log_rate)
        taken = gain > -self.rng.standard_exponential(gain.shape)
        self.z = np.where(taken[:, None], z, self.z)
        self.log_rate = np.where(taken, log_rate, self.log_rate)

    def step_tilt_sd(self) -> None:
        """The tilts themselves stay as they are."""
        scale, sd = self.weights.clusters.tilt, self.weights.tilt_sd
        assert scale is not None
        squares = sd**2 * (self.z**2).sum(axis=(1, 2))[:, None]
        self.weights.tilt_sd = step_sd(scale, sd, squares, self.z[0].size, self.rng)
        self.z = self.z * (sd / self.weights.tilt_sd)[..., None]

    def draw_weights(self) -> tuple[Array, Array]:
        """Log weights in the old order, and the order in which the clocks now ring."""
        n, share = self.n, self.rng.random(self.n.shape)
        span = np.logaddexp(0, self.horizon - self.log_rate)
        rise = np.where(
            n > 0, -np.log1p(share * np.expm1(-n * span)) / np.maximum(n, 1), share * span
        )
        ring = self.log_rate + rise + np.log(-np.expm1(-rise))
        ring[:, -1] = ring[:, :-1].max(axis=1)
        shape = n + 1
        shape[:, -1:] += self.concentration - 1
        log_weight = log_gamma(shape, self.rng) - np.logaddexp(ring, self.log_rate)
        log_weight -= np.logaddexp.reduce(log_weight, axis=1, keepdims=True)
        return log_weight, ring.argsort(axis=1, kind="stable")
