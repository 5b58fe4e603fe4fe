"""A family is one or two parts, each with a linear predictor of its own."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, softplus, total
from stanmm.errors import InputError
from stanmm.tables.trial import Trial

LOGIT_SCALE = 2.0
# The logistic function as a mixture of four normal CDFs: the error is below 6e-5 everywhere.
MIXTURE_WEIGHTS = (0.0285967507, 0.2603364012, 0.5076468599, 0.2034199882)
MIXTURE_SLOPES = (0.2966179706, 0.4270051723, 0.6241483322, 0.9327477891)


@dataclass
class Part:
    """A Gaussian or a logistic regression. `y` is 0 on rows that are not `measured`."""

    name: str
    gaussian: bool
    y: Array
    measured: Array
    trials: Array

    @property
    def suffix(self) -> str:
        return f"_{self.name}" if self.name else ""

    @property
    def prefix(self) -> str:
        return f"{self.name}." if self.name else ""

    @property
    def predictor(self) -> str:
        return "mu" if self.gaussian else "log_odds"

    @property
    def centre(self) -> float:
        return float(self.y[self.measured].mean()) if self.gaussian else 0.0

    @property
    def scale(self) -> float:
        """The unit in which default priors are stated."""
        return float(self.y[self.measured].std(ddof=1)) if self.gaussian else LOGIT_SCALE

    def log_density(self, eta: Array, sigma: Array | None = None) -> Array:
        """[draw, row], and 0 on rows that this part does not measure."""
        if sigma is not None and self.gaussian:
            sd = sigma[:, None]
            return self.measured * (
                -0.5 * ((self.y - eta) / sd) ** 2 - np.log(sd * (2 * np.pi) ** 0.5)
            )
        return self.y * eta - self.trials * softplus(eta)


@dataclass
class Moments:
    """Normal linear predictors of a population: means by part, variances and their covariance."""

    mean: dict[str, Array]
    variance: dict[str, Array]
    covariance: Array
    sigma: Array


class Family:
    """`scales` are those of the effects table; `link_scales` can be asked for as well.

    `ratios` are the scales that are one mean over another, and `meanings` says what each scale is.
    Densities can be compared only between families of one `support`.
    """

    name: ClassVar[str]
    scales: ClassVar[tuple[str, ...]]
    link_scales: ClassVar[dict[str, str]]
    support: ClassVar[str]
    meanings: ClassVar[dict[str, str]]
    ratios: ClassVar[dict[str, tuple[str, str]]] = {}
    settings: ClassVar[tuple[str, ...]] = ()
    parts: list[Part]

    def __init__(self, trial: Trial, options: Any) -> None:
        self.options, self.trial = options, trial
        if np.ptp(trial.y) == 0:
            raise InputError(
                f"{trial.table.place(trial.outcome)}: the outcome is {trial.y[0]:g} on every row, "
                "so there is nothing to model. Check that the formula names the right column."
            )

    def log_constant(self, part: Part) -> Array | float:
        """What `Part.log_density` leaves out of the density of the outcome as recorded."""
        return 0.0

    def words(self, scale: str) -> str:
        return self.meanings[scale].format(y=self.trial.modelled)

    def missing_words(self, patterns: bool) -> str:
        given = ", given each dropout pattern" if patterns else ""
        return f"Missing outcomes are taken as missing at random{given}."

    def observed(self) -> dict[str, Array]:
        """Each row's value, on the scales that are plain means of the data."""
        raise NotImplementedError

    def means(self, moments: Moments) -> dict[str, Array]:
        """Expected values on scales that can be averaged over people."""
        raise NotImplementedError

    def finish(self, means: dict[str, Array]) -> dict[str, Array]:
        """Add the scales that are ratios of averages."""
        return means | {s: means[top] / means[bottom] for s, (top, bottom) in self.ratios.items()}

    def simulate(
        self, eta: dict[str, Array], sigma: Array, trials: Array, rng: np.random.Generator
    ) -> Array:
        """Outcomes, [draw, row], from each part's linear predictor."""
        raise NotImplementedError


def mean_probability(mean: Array, variance: Array) -> Array:
    """The mean of the logistic function of a normal variable."""
    if not np.any(variance):
        return special.expit(mean + variance)
    return total(
        weight * special.ndtr(mean * (slope / np.sqrt(1 + slope**2 * variance)))
        for weight, slope in zip(MIXTURE_WEIGHTS, MIXTURE_SLOPES, strict=True)
    )


def note_one_sided_arms(trial: Trial, share: Array, none: str, every: str) -> None:
    """Say so where an arm's log odds run off to infinity and only the prior holds them."""
    for code, arm in enumerate(trial.arms):
        values = share[trial.frame["_arm"].to_numpy() == code]
        if len(values) and (values.max() == 0 or values.min() == 1):
            trial.cautions.append(
                f"Arm {arm!r} has {none if values.max() == 0 else every}, so the data bound its "
                "log odds on one side only and the prior decides the other."
            )
