"""How one quantity's posterior responds when a prior, or the likelihood, is raised to a power.

See Kallioinen, Paananen, Bürkner and Vehtari (2024). Their distance is small where a prior only
widens or narrows a posterior: one that supplies all of a normal posterior's precision scores 0.1,
against a threshold of 0.05. So verdicts rest on the derivatives of the mean and of the log SD in
the log of the power. Those are covariances with the log density, and have Monte Carlo errors.
"""

import functools
from dataclasses import dataclass

import numpy as np

from stanmm.common.arrays import Array
from stanmm.diagnostics.evidence import centre_and_spread
from stanmm.posterior import arviz_adapter
from stanmm.posterior.criteria import RELIABLE_K

STEP = 1.01  # the power of ArviZ's finite differences
MOST_SHIFT = 0.15  # posterior SDs, when the power doubles
MOST_SD_CHANGE = 0.07  # as when a normal prior supplies a fifth of the precision
ERRORS = 4  # Monte Carlo errors from zero that a change needs, as there are many priors
LEAST_ESS = 100
FURTHEST = 4  # SDs from the median; further draws count as that far, so that few cannot decide
YES, NO, UNCLEAR = "yes", "no", "unclear"


class Scaled:
    """A factor of the posterior, from its log density at each draw."""

    def __init__(self, log_density: Array) -> None:
        self.centred = np.ravel(log_density) - np.mean(log_density, dtype=float)

    @functools.cached_property
    def _smoothed(self) -> tuple[Array, Array]:
        powers = np.array([[1 / STEP], [STEP]])
        return arviz_adapter.loo_weights((1 - powers) * self.centred)

    @property
    def pareto_k(self) -> float:
        return float(self._smoothed[1].max()) if self.centred.any() else np.nan

    @property
    def unreliable(self) -> bool:
        return self.pareto_k > RELIABLE_K

    def distance(self, draws: Array) -> float:
        """The rate at which the cumulative Jensen-Shannon distance grows, as in `arviz.psens`."""
        if not self.centred.any():
            return 0.0
        lower, upper = np.exp(self._smoothed[0])
        return arviz_adapter.power_scale_sense(draws.ravel(), lower, upper, STEP)


@dataclass(frozen=True)
class Response:
    """What doubling the power does, at the rates that hold at a power of one.

    `shift` is in posterior SDs, and `sd_change` is the change in the log of that SD.
    """

    shift: float
    shift_error: float
    sd_change: float
    sd_change_error: float

    @property
    def _against_limits(self) -> list[tuple[float, float]]:
        return [
            (abs(self.shift) / MOST_SHIFT, self.shift_error / MOST_SHIFT),
            (abs(self.sd_change) / MOST_SD_CHANGE, self.sd_change_error / MOST_SD_CHANGE),
        ]

    @property
    def size(self) -> float:
        """The larger change, as a multiple of its limit."""
        return max(size for size, _ in self._against_limits)

    @property
    def matters(self) -> str:
        if np.isnan(self.shift_error + self.sd_change_error):
            return UNCLEAR
        if any(size > max(1, ERRORS * error) for size, error in self._against_limits):
            return YES
        hidden = (ERRORS * e > 1 and size + 2 * e > 1 for size, e in self._against_limits)
        return UNCLEAR if any(hidden) else NO


class Quantity:
    """From its [chain, draw] values, which must vary."""

    def __init__(self, draws: Array) -> None:
        centre, spread = centre_and_spread(draws)
        reach = FURTHEST * spread or np.inf
        kept = np.clip(draws - centre, -reach, reach)
        self.draws, self.unit = draws, (kept - kept.mean()) / kept.std()
        self.too_few = not arviz_adapter.ess(draws) >= LEAST_ESS

    def response(self, factor: Scaled) -> Response:
        figures = []
        for influence in (self.unit, (self.unit**2 - 1) / 2):
            terms = np.log(2) * influence * factor.centred.reshape(self.unit.shape)
            count = arviz_adapter.ess(terms, "mean") if terms.any() else 1
            figures += [float(terms.mean()), float(terms.std() / np.sqrt(count))]
        return Response(*figures)
