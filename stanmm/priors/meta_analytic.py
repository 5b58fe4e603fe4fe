"""The meta-analytic predictive prior (Neuenschwander, Capkun-Niggli, Branson and Spiegelhalter
2010): what earlier control arms predict of the next one.

Study s has the true mean mu[t] + u[s, t] at visit t. Each u has the SD tau, and a study's u's have
a common correlation, which is uniform on (0, 1). Given those two, a new study's means are normal.
So the prior is a mixture of normals over a grid of them, and nothing is sampled.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, softplus
from stanmm.priors.normal_mixture import NormalMixture

TAU_POINTS, CORRELATION_POINTS, MEAN_POINTS, NODES = 240, 10, 81, 15
# The grid is merged into one component between each two of these quantiles of tau, and each two
# of these correlations.
BANDS, CORRELATION_BANDS = (0.02, 0.08, 0.2, 0.4, 0.65, 0.85, 0.97), (0.6, 0.8, 0.9)
MEAN_LOG_ODDS_SD = 2.0


@dataclass(frozen=True)
class Estimates:
    """One study's estimates at the visits numbered `visits`, and their sampling covariance."""

    visits: Array
    values: Array
    covariance: Array


@dataclass(frozen=True)
class Prediction:
    """A new study's means, and the posterior of the SD between studies on the grid `tau`."""

    mixture: NormalMixture
    tau: Array
    tau_weights: Array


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
    """`log_prior` is the log density of log(tau), which has its mass near `usual_tau`.

    With `counts`, [row, (events, subjects)], the estimates are log odds.
    """
    size = 1 + max(int(study.visits.max()) for study in studies)
    scatter = np.ptp(np.concatenate([study.values for study in studies]))
    error = min(np.diag(study.covariance).min() for study in studies) ** 0.5
    tau = np.geomspace(min(usual_tau, error) / 1e3, max(usual_tau, scatter) * 1e3, TAU_POINTS)
    points = CORRELATION_POINTS if size > 1 else 1
    correlation = ((np.arange(points) + 0.5) / points)[:, None, None]
    shapes = correlation + (1 - correlation) * np.eye(size)
    between = (tau[:, None, None, None] ** 2 * shapes).reshape(-1, size, size)
    mean, covariance, logs = _given_covariance(
        studies, between, np.inf if counts is None else MEAN_LOG_ODDS_SD
    )
    if counts is not None and size == 1:
        mean, covariance, logs = _given_counts(counts, tau, mean, np.sqrt(covariance[:, 0]))
    weights = special.softmax(logs + np.repeat(log_prior(tau), points))
    of_tau = weights.reshape(-1, points).sum(axis=1)
    band = np.searchsorted(BANDS, np.cumsum(of_tau) - of_tau / 2)
    group = band[:, None] * points + np.searchsorted(CORRELATION_BANDS, correlation.ravel())
    mixture = NormalMixture(weights, mean, covariance + between).merged(group.ravel())
    return Prediction(mixture, tau, of_tau)
