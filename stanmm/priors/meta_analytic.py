"""The meta-analytic predictive prior (Neuenschwander, Capkun-Niggli, Branson and Spiegelhalter
2010): what earlier control arms predict of the next one.

Study s has the true mean mu[t] + u[s] + v[s, t] at visit t. The level u has the SD tau. With
several visits, the departure v has the SD omega, whose prior is like tau's and independent of it.
One correlation in its place would let parallel curves argue for a small tau. Given the two SDs, a
new study's means are normal. So the prior is a mixture over a grid of them, and nothing is sampled.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, softplus
from stanmm.priors.normal_mixture import NormalMixture

TAU_POINTS, OMEGA_POINTS, MEAN_POINTS, NODES = 160, 50, 81, 15
# The grid is merged into one component between each two of these quantiles of tau and of omega.
TAU_BANDS, OMEGA_BANDS = (0.02, 0.08, 0.2, 0.4, 0.65, 0.85, 0.97), (0.3, 0.7, 0.93)
MEAN_LOG_ODDS_SD = 2.0


@dataclass(frozen=True)
class Estimates:
    """One study's estimates at the visits numbered `visits`, and their sampling covariance."""

    visits: Array
    values: Array
    covariance: Array


@dataclass(frozen=True)
class Prediction:
    """A new study's means, and the posterior mean of the SD between studies at one visit."""

    mixture: NormalMixture
    heterogeneity: float


def _given_covariance(
    studies: list[Estimates], between: Array, prior_sd: float
) -> tuple[Array, Array, Array]:
    """For each covariance `between` studies: the posterior mean and covariance of mu, and the log
    likelihood with mu integrated out. Its prior has a mean of 0 and perhaps an infinite SD.
    """
    count, size = between.shape[:2]
    precision = np.tile(np.eye(size) / prior_sd**2, (count, 1, 1))
    score, weights = np.zeros((count, size)), []
    for study in studies:
        rows, columns = np.ix_(study.visits, study.visits)
        weights.append(np.linalg.inv(between[:, rows, columns] + study.covariance))
        precision[:, rows, columns] += weights[-1]
        score[:, study.visits] += weights[-1] @ study.values
    covariance = np.linalg.inv(precision)
    mean = np.einsum("gab,gb->ga", covariance, score)
    deviance = np.linalg.slogdet(precision)[1] + (mean**2).sum(axis=1) / prior_sd**2
    for study, weight in zip(studies, weights, strict=True):
        gap = study.values - mean[:, study.visits]
        deviance += np.einsum("ga,gab,gb->g", gap, weight, gap) - np.linalg.slogdet(weight)[1]
    return mean, covariance, -deviance / 2


def _log_binomial(events: float, subjects: float, mu: Array, tau: Array) -> Array:
    """A count's log likelihood where its log odds are normal, by adaptive quadrature."""
    own = np.log((events + 0.5) / (subjects - events + 0.5))
    weight = (events + 0.5) * (subjects - events + 0.5) / (subjects + 1)
    mode = (weight * own + mu / tau**2) / (weight + tau**-2)
    for _ in range(12):
        p = special.expit(mode)
        curvature = subjects * p * (1 - p) + tau**-2
        mode = mode + np.clip((events - subjects * p - (mode - mu) / tau**2) / curvature, -1, 1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
    x = mode[..., None] + nodes / np.sqrt(curvature)[..., None]
    terms = events * x - subjects * softplus(x) - ((x - mu[..., None]) / tau[..., None]) ** 2 / 2
    return special.logsumexp(terms + nodes**2 / 2, -1, weights) - np.log(tau * np.sqrt(curvature))


def _given_counts(counts: Array, tau: Array, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
    """As `_given_covariance`, for one visit and the binomial likelihood itself. `mean` and `sd`,
    [tau, 1], say roughly where mu lies.
    """
    mu = mean + sd * np.linspace(-10, 10, MEAN_POINTS)
    logs = np.log(sd) - (mu / MEAN_LOG_ODDS_SD) ** 2 / 2
    for events, subjects in counts:
        logs = logs + _log_binomial(events, subjects, mu, tau[:, None])
    shares = special.softmax(logs, axis=1)
    mean = (shares * mu).sum(axis=1, keepdims=True)
    variance = (shares * (mu - mean) ** 2).sum(axis=1)
    return mean, variance[:, None, None], special.logsumexp(logs, axis=1)


def predict(
    studies: list[Estimates],
    log_prior: Callable[[Array], Array],
    usual_tau: float,
    counts: Array | None = None,
) -> Prediction:
    """`log_prior` is the log density of the log of either SD, which has its mass near `usual_tau`.

    With `counts`, [row, (events, subjects)], the estimates are log odds.
    """
    size = 1 + max(int(study.visits.max()) for study in studies)
    scatter = np.ptp(np.concatenate([study.values for study in studies]))
    error = min(np.diag(study.covariance).min() for study in studies) ** 0.5
    ends = min(usual_tau, error) / 300, max(usual_tau, scatter) * 300
    tau = np.geomspace(*ends, TAU_POINTS)
    omega = np.geomspace(*ends, OMEGA_POINTS) if size > 1 else np.zeros(1)
    between = tau[:, None, None, None] ** 2 + omega[:, None, None] ** 2 * np.eye(size)
    between = between.reshape(-1, size, size)
    mean, covariance, logs = _given_covariance(
        studies, between, np.inf if counts is None else MEAN_LOG_ODDS_SD
    )
    if counts is not None and size == 1:
        mean, covariance, logs = _given_counts(counts, tau, mean, np.sqrt(covariance[:, 0]))
    logs = logs.reshape(len(tau), -1) + log_prior(tau)[:, None]
    weights = special.softmax(logs + (log_prior(omega) if size > 1 else 0))
    tau_band, omega_band = (
        np.searchsorted(bands, np.cumsum(shares) - shares / 2)
        for bands, shares in ((TAU_BANDS, weights.sum(axis=1)), (OMEGA_BANDS, weights.sum(axis=0)))
    )
    group = tau_band[:, None] * len(omega) + omega_band
    mixture = NormalMixture(weights.ravel(), mean, covariance + between).merged(group.ravel())
    return Prediction(mixture, float(weights.ravel() @ np.sqrt(between[:, 0, 0])))
