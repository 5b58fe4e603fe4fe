"""An exact update of a truncated Dirichlet process's weights, given the clusters' sizes by arm.

The blocked Gibbs sampler of Ishwaran and James (2001) draws each stick from a beta distribution.
That cannot serve here, because each arm multiplies weight w_k by a factor f_ak = exp(tilt). It also
mixes slowly, because the atoms seldom change their order. Auxiliary variables mend both.

With K atoms, concentration c, and R_k = w_k + ... + w_K, the stick-breaking prior has the density

    c^(K - 1) w_K^(c - 1) / (R_1 R_2 ... R_(K-1)),

and n_ak subjects of arm a in cluster k contribute (w_k f_ak / sum_j w_j f_aj)^n_ak. Each
denominator has the form x^-m, and Gamma(m) x^-m is the integral of y^(m - 1) exp(-x y) over y. So
it goes if we condition on a y with that gamma distribution. The last argument below is a rate:

    e_k ~ Exponential(R_k)                        for k < K,
    u_a ~ Gamma(size of arm a, sum_j w_j f_aj)    as in James, Lijoi and Prünster (2009),
    g   ~ Gamma(c, R_1)                           for R_1^-c, if the weights are unnormalised.

Write t_k = e_1 + ... + e_k, t_K = t_(K-1), r_k = g + sum_a u_a f_ak and n_k = sum_a n_ak. The t_k
are the atoms' arrival times: if each atom waits an exponential time of rate w_k, they arrive in
the size-biased order of stick-breaking. The weights are now independent,

    w_k ~ Gamma(n_k + 1, t_k + r_k)  for k < K,    w_K ~ Gamma(n_K + c, t_K + r_K),

and by the same integral each w_k for k < K leaves the factor (t_k + r_k)^-(n_k + 1).

The last atom's factor is written as an integral of (T + r_K)^-(n_K + c + 1) over a bound T above
all the times. Given T the times are independent on (0, T), in any order, and they too integrate
out. The concentration, the bound and the tilts take Metropolis steps on that marginal. Then the
times and the weights are drawn back, and the atoms are sorted by their new times.

For k < K, w_k (t_k + r_k) is a standard gamma variable that is independent of all the rest. So it
need not be drawn afresh: it is put on the other side of its mean, so that two similar clusters
trade their members faster.

Arrays have the chains first. Times and weights are logs, since a small concentration spreads them
over hundreds of powers of ten.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array
from stanmm.inference.scales import step_sd
from stanmm.priors.clusters import Clusters, log_remaining
from stanmm.priors.dp import log_gamma


def in_either_order(steps: Sequence[Callable[[], None]], rng: np.random.Generator) -> None:
    """Reversible steps stay reversible together if a coin decides their direction."""
    for step in steps if rng.random() < 0.5 else reversed(steps):
        step()


def _across(log_x: Array, shape: Array, rng: np.random.Generator) -> Array:
    """From the logs of standard gamma variables, new ones on the other side of their centres.

    A gamma variable's cube root is nearly normal (Wilson and Hilferty 1931). It is over-relaxed as
    if it were exactly so, and a Metropolis step makes up the difference.
    """
    over, cubed = constants.OVER_RELAXATION, shape - 1 / 3
    # In these units the cube root has a mode of 1, and about this precision.
    old, precision = np.exp(log_x / 3) / np.cbrt(cubed), 9 * cubed
    noise = np.sqrt((1 - over**2) / precision) * rng.standard_normal(old.shape)
    both = np.array([old, np.maximum(1 + over * (1 - old) + noise, 1e-300)])
    logs = 3 * np.log(both)
    excess = logs - both * both * both + 4.5 * (both - 1) ** 2
    accept = cubed * (excess[1] - excess[0]) > -rng.standard_exponential(old.shape)
    return np.where(accept, logs[1] + np.log(cubed), log_x)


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

    def redraw(self, counts: Array, rng: np.random.Generator) -> Array:
        """Update everything from [chain, arm, atom] counts. Returns the old place of each atom."""
        marginal = _Marginal(self, counts, rng)
        tilts = [marginal.step_tilts, marginal.step_tilt_sd] if self.clusters.tilt else []
        in_either_order([marginal.step_concentration, *tilts], rng)
        log_weight, order = marginal.draw_weights()
        chain = np.arange(len(order))[:, None]
        self.concentration, self.log_weight = marginal.concentration, log_weight[chain, order]
        self.tilt_z = marginal.z[chain, :, order].swapaxes(1, 2)
        return order


class _Marginal:
    """The concentration, the bound T and the tilts, with the weights and times integrated out.

    It starts by drawing the auxiliary variables given the weights. `log_rate` is log r, and
    `log_unit` is the log of w_k (t_k + r_k).
    """

    def __init__(self, weights: Weights, counts: Array, rng: np.random.Generator) -> None:
        self.weights, self.counts, self.rng, self.n = weights, counts, rng, counts.sum(axis=1)
        self.log_g = log_gamma(weights.concentration, rng)
        factors = np.exp(weights.tilts(weights.tilt_z))
        totals = (factors @ np.exp(weights.log_weight)[..., None])[..., 0]
        self.u = rng.standard_gamma(counts.sum(axis=2)) / totals
        self.log_rate = self._log_rate(factors)
        waits = np.log(rng.standard_exponential(self.n.shape)) - log_remaining(weights.log_weight)
        log_times = np.logaddexp.accumulate(waits[:, :-1], axis=1)
        self.log_unit = weights.log_weight[:, :-1] + np.logaddexp(log_times, self.log_rate[:, :-1])
        self.concentration, self.z = weights.concentration, weights.tilt_z
        # T + r_K has a Pareto distribution above t_K + r_K.
        gap = rng.standard_exponential(self.log_g.shape) / (self.concentration + self.n[:, -1:])
        wait = self.log_rate[:, -1:] + np.log(-np.expm1(-gap))
        self.log_bound = gap + np.logaddexp(log_times[:, -1:], wait)

    def _log_rate(self, factors: Array) -> Array:
        """log r_k, from the factors f_ak."""
        return np.log(np.exp(self.log_g) + (self.u[:, None] @ factors)[:, 0])

    def _log_factors(self, concentration: Array, log_bound: Array, log_rate: Array) -> Array:
        """Each atom's log factor, with its weight and its time integrated out.

        For k < K the factor is (r^-n - (T + r)^-n) / n, or log(1 + T / r) where n is 0.
        """
        span = np.logaddexp(0, log_bound - log_rate)
        found = np.log(span * special.exprel(-self.n * span)) - self.n * log_rate
        found[..., -1:] = -(concentration + self.n[:, -1:] + 1) * (span + log_rate)[..., -1:]
        return found

    def _log_density(self, concentration: Array, log_bound: Array) -> Array:
        """The joint log density of log c and log T, up to a constant. Both can be stacked."""
        shape, rate = self.weights.clusters.concentration.prior.values
        return (
            (shape + self.n.shape[1] - 1) * np.log(concentration)
            + (self.log_g - rate) * concentration
            + special.gammaln(concentration + self.n[:, -1:] + 1)
            - special.gammaln(concentration)
            + log_bound
            + self._log_factors(concentration, log_bound, self.log_rate).sum(-1, keepdims=True)
        )

    def step_concentration(self) -> None:
        """A random walk on log c. The bound moves too, since times are shorter at a larger c.

        The distance of log T from a pivot is multiplied by a factor, which is therefore the
        proposal's Jacobian.
        """
        noise = self.rng.standard_normal((2, *self.log_bound.shape))
        log_c_step = constants.CONCENTRATION_STEP * noise[0]
        log_jacobian = constants.TIME_BOUND_STEP * noise[1] - log_c_step
        pivot = np.log(self.u.sum(axis=1, keepdims=True))
        concentration = self.concentration * np.exp(log_c_step)
        log_bound = pivot + (self.log_bound - pivot) * np.exp(log_jacobian)
        new, old = self._log_density(
            np.array([concentration, self.concentration]), np.array([log_bound, self.log_bound])
        )
        accept = new - old + log_jacobian > -self.rng.standard_exponential(new.shape)
        self.concentration = np.where(accept, concentration, self.concentration)
        self.log_bound = np.where(accept, log_bound, self.log_bound)

    def step_tilts(self) -> None:
        """The proposal keeps the normal prior (preconditioned Crank-Nicolson; Cotter and others
        2013). It is a fresh draw for an empty cluster, and a small step for a large one, whose
        n subjects hold information of about n / 8 on its tilt.
        """
        size = (
            1 / np.sqrt(1 + (self.weights.tilt_sd / constants.TILT_STEP) ** 2 * self.n / 8)[:, None]
        )
        z = np.sqrt(1 - size**2) * self.z + size * self.rng.standard_normal(self.z.shape)
        tilts = self.weights.tilts(z)
        log_rate = self._log_rate(np.exp(tilts))
        both = np.array([log_rate, self.log_rate])
        new, old = self._log_factors(self.concentration, self.log_bound, both)
        log_ratio = (self.counts * (tilts - self.weights.tilts(self.z))).sum(axis=1) + new - old
        accept = log_ratio > -self.rng.standard_exponential(log_ratio.shape)
        self.z = np.where(accept[:, None], z, self.z)
        self.log_rate = np.where(accept, log_rate, self.log_rate)

    def step_tilt_sd(self) -> None:
        """Update the SD given the tilts, whose standardised values therefore change."""
        scale, sd = self.weights.clusters.tilt, self.weights.tilt_sd
        assert scale is not None
        squares = sd**2 * (self.z**2).sum(axis=(1, 2))[:, None]
        self.weights.tilt_sd = step_sd(scale, sd, squares, self.z[0].size, self.rng)
        self.z = self.z * (sd / self.weights.tilt_sd)[..., None]

    def draw_weights(self) -> tuple[Array, Array]:
        """Log weights in the old order, and the order of the new times.

        Each time t is drawn by inverting its distribution function, and each weight given its time.
        On (0, `span`), x = log(1 + t / r) has a density proportional to exp(-n x).
        """
        n, uniform = self.n, self.rng.random(self.n.shape)
        span = np.logaddexp(0, self.log_bound - self.log_rate)
        x = np.where(
            n > 0, -np.log1p(uniform * np.expm1(-n * span)) / np.maximum(n, 1), uniform * span
        )
        log_times = self.log_rate + x + np.log(-np.expm1(-x))
        log_times[:, -1] = log_times[:, :-1].max(axis=1)
        shape = n + 1
        shape[:, -1:] += self.concentration - 1
        log_unit = log_gamma(shape, self.rng)
        across = _across(self.log_unit, shape[:, :-1], self.rng)
        np.copyto(log_unit[:, :-1], across, where=n[:, :-1] >= constants.FEWEST_TO_OVER_RELAX)
        log_weight = log_unit - np.logaddexp(log_times, self.log_rate)
        log_weight -= np.logaddexp.reduce(log_weight, axis=1, keepdims=True)
        return log_weight, log_times.argsort(axis=1, kind="stable")
