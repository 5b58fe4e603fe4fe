"""What every contributor to a Stan program has in common."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.stated import LogPriors

Dims = dict[str, tuple[str, ...]]


class Component:
    """A Stan template with the Python that feeds it and reads it back.

    Each method speaks for this component alone; `walk` reaches the components inside it. `pinned`
    names parameters whose guessed variances must not be replaced by sampled ones.

    A component does not change once its design is built. What depends on the pilot fit is computed
    from the `pilot` that a method is given.
    """

    template: str
    pinned: tuple[str, ...] = ()

    @property
    def priors_set_in(self) -> str:
        """The section of the model file that sets its priors, and those of the ones inside it."""
        return "[model]"

    def inner(self) -> list[Component]:
        return []

    def walk(self) -> Iterator[Component]:
        """The components inside this one, then this one."""
        for component in self.inner():
            yield from component.walk()
        yield self

    def data(self) -> dict[str, Any]:
        """Values for the template's data block."""
        return {}

    def plain_data(self) -> dict[str, Any]:
        """Values that only the plain program needs."""
        return {}

    def tuned_data(self, pilot: Pilot) -> dict[str, Any]:
        """Values that only the tuned program needs, which come from the pilot fit."""
        return {}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        """One chain's starting values for the template's parameters."""
        return {}

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        """Guesses at posterior variances on the sampler's scale, to start its metric."""
        return {}

    def outputs(self) -> Dims:
        """The variables that a fit keeps, with the names of their dimensions."""
        return {}

    def coords(self) -> dict[str, list[str]]:
        """The labels along those dimensions."""
        return {}

    def derive(self, draws: Draws, pilot: Pilot) -> Draws:
        """Outputs that are computed from Stan's variables, not by Stan."""
        return {}

    def summaries(self, draws: Draws) -> dict[str, Array]:
        """Rows for the summary table: quantities that do not depend on cluster labels."""
        return {}

    def priors(self) -> dict[str, str]:
        """Each quantity's prior, in words."""
        return {}

    def log_priors(self, draws: Draws) -> LogPriors:
        """[draw]: the log density of each top-level prior, up to a constant.

        It is that of the quantity on which the prior is stated, such as a precision, with no
        Jacobian. Uniform priors are left out, since no power changes them.
        """
        return {}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        """`n` draws of the outputs from the prior, given those of the components inside."""
        return {}
