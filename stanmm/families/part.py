"""A part: one regression, with its own density, link, mean, simulation and Stan."""

from typing import Any, ClassVar

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError
from stanmm.families.traits import Traits
from stanmm.priors.component import Component
from stanmm.priors.presets import Preset
from stanmm.priors.scale import Scale
from stanmm.trial.trial import Trial

STEP = 1e-3
LARGEST_LOG = 300
AMOUNT = "amount"  # the name of the part that says how large an outcome above zero is
# In an average subject, such as 20 events. With less, standardised effects mix well enough, and
# their gradient is cheaper.
LEAST_INFORMATION_TO_CENTRE = 20


class Part(Component):
    """A subclass is a whole family of one part, or with a `name`, one part of several.

    Predictors, `eta`, are [draw, row], with any further axes in front. `y` is 0 on rows that are
    not `measured`, and `trials` is what a row's outcome is out of, or its exposure.

    | attribute | says |
    | --- | --- |
    | `family`, `settings` | its name in a model file, and the keys of `[model]` that it takes |
    | `traits` | what it can do, where it is a whole family |
    | `meanings` | each scale in words; all but `link_scale` are reported |
    | `titles` | what a plot calls a scale, where that is not its name |
    | `support` | densities can be compared only between parts of one support |
    | `predictor`, `equation` | the predictor's name in Stan, and the model as the report shows it |
    | `centre`, `scale` | where the predictor lies, and the unit of default priors |
    | `ratio` | what the exponential of a coefficient is a ratio of |
    | `integrable` | it is normal, so subject effects and paths can be integrated out exactly |
    | `counted` | outcomes are counts with no upper limit |
    | `logged` | it models the log of the outcome |
    | `binary` | outcomes are 0 or 1, which has a faster sum over clusters |
    | `newton_steps` | the most that it takes to find the mode of a subject's effects |
    """

    family: ClassVar[str]
    traits: ClassVar[Traits] = Traits()
    settings: ClassVar[tuple[str, ...]] = ()
    support: ClassVar[str]
    link_scale: ClassVar[str]
    predictor: ClassVar[str]
    ratio: ClassVar[str | None] = None
    integrable: ClassVar[bool] = False
    binary: ClassVar[bool] = False
    counted: ClassVar[bool] = False
    logged = False
    newton_steps: ClassVar[int] = 6
    meanings: dict[str, str]
    titles: dict[str, str] = {}
    equation: str
    name, centre, scale = "", 0.0, 1.0

    def __init__(self, trial: Trial, options: Any, preset: Preset) -> None:
        self.trial, self.options, self.preset = trial, options, preset
        self.y, self.trials = trial.y, trial.frame["_trials"].to_numpy()
        self.measured = np.ones(len(trial.y), dtype=bool)
        self.scales: list[Scale] = []
        self.prepare()

    def prepare(self) -> None:
        """Refuse impossible outcomes, and add any parameters of the part's own to `scales`."""

    @classmethod
    def ratio_of(cls, coefficient: str) -> str | None:
        return cls.ratio

    @property
    def has_likelihood(self) -> bool:
        return not self.traits.mean_only

    @property
    def is_amount(self) -> bool:
        """Of two parts, this one has the first of a term's columns."""
        return self.name == AMOUNT

    @property
    def suffix(self) -> str:
        return f"_{self.name}" if self.name else ""

    @property
    def prefix(self) -> str:
        return f"{self.name}." if self.name else ""

    @property
    def response(self) -> str:
        """The name of `y` in Stan."""
        return f"y{self.suffix}"

    @property
    def unit(self) -> float:
        """A large effect on the predictor."""
        return 1.0

    def inner(self) -> list[Component]:
        return list(self.scales)

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        """The log density's terms in the predictor."""
        raise NotImplementedError

    def log_constant(self, draws: Draws) -> Array | float:
        """The rest of the log density of the outcome as recorded."""
        return 0.0

    def slopes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        """The kernel's first derivative in the predictor, and minus its second."""
        below, at, above = (self.log_kernel(eta + step, draws) for step in (-STEP, 0, STEP))
        return (above - below) / (2 * STEP), np.maximum(2 * at - above - below, 0) / STEP**2

    def rough_predictor(self) -> Array:
        """Each row's predictor as its own outcome suggests, to start from."""
        raise NotImplementedError

    def information(self) -> Array:
        """About the most that each row's outcome can say of its predictor, as a precision.

        It is left at zero where one outcome never says much.
        """
        return np.zeros(len(self.y))

    def pins_effects(self) -> bool:
        """Whether a subject's outcomes say much more of their effects than the prior does."""
        least = LEAST_INFORMATION_TO_CENTRE * len(self.trial.subjects)
        return bool(self.information().sum() >= least)

    def means(self, mean: Array, variance: Array, draws: Draws) -> dict[str, Array]:
        """Expected values by scale, for a normal predictor. The first axis is the draws'."""
        raise NotImplementedError

    def against(self, means: dict[str, Array], reference: dict[str, Array]) -> dict[str, Array]:
        """The scales that set an arm's margins against those of the reference arm."""
        return {}

    def reported(self, coefficients: dict[str, Array], draws: Draws) -> dict[str, Array]:
        """The fixed effects as the summary shows them."""
        return coefficients

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        raise InputError(
            f"The {self.family} family models the mean alone, so it cannot simulate outcomes. "
            'Use predict(kind="mean") or margins().'
        )

    def observed(self) -> dict[str, Array]:
        """Each row's value, on the scales that are plain means of the data."""
        return {next(iter(self.meanings)): self.trial.y / self.trials}

    def classical(self) -> dict[str, Any] | None:
        """The arguments of statsmodels' GLM but the columns, where it has such a model."""
        return None

    def missing_words(self) -> str | None:
        """What is assumed of missing outcomes, where that is not what a likelihood assumes."""
        return None


def mean_exponential(mean: Array, variance: Array | float) -> Array:
    """The mean of the exponential of a normal variable, kept finite."""
    return np.exp(np.minimum(mean + variance / 2, LARGEST_LOG))


def by_draw(values: Array, like: Array) -> Array:
    """One value for each draw, shaped to go with an array whose first axis is the draws'."""
    return values.reshape(-1, *[1] * (like.ndim - 1))
