"""What a single fit and a staged fit both offer."""

from typing import Any

import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import choose
from stanmm.model.describe import SIMULATED
from stanmm.model.specification import Specification
from stanmm.posterior import display
from stanmm.posterior.coefficients import coefficient_table, sensitivity_table


class Result:
    model: Specification
    warnings: list[str]

    def coefficient_draws(self) -> dict[str, Array]:
        """The draws of the fixed effects.

        Returns
        -------
        dict
            From each coefficient's name to its [chain, draw] array.

        Examples
        --------
        >>> (fit.coefficient_draws()["arm[T.drug]:week"] < 0).mean()
        """
        raise NotImplementedError

    def _classical(self) -> pd.DataFrame:
        raise NotImplementedError

    def _display(self) -> tuple[list[str], dict[str, pd.DataFrame]]:
        raise NotImplementedError

    def coefficients(self, threshold: float | None = None) -> pd.DataFrame:
        """The fixed effects, beside their classical estimates.

        Parameters
        ----------
        threshold : float, optional
            The value that `p_above` and `p_below` refer to; by default the model's own, or 0.
            It has a sign: `p_below` is the chance of a coefficient below it. In `effects`,
            `p_below` is the chance of an effect below minus the threshold.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient. Under a log or logistic link it also has the rate, geometric
            mean or odds ratio, as its posterior median and 95% interval. `classical` is from a
            generalised linear model, with errors clustered by subject, clinic or group.

        Examples
        --------
        >>> fit.coefficients(threshold=-1)
        """
        threshold = self.model.reporting.threshold if threshold is None else threshold
        family = self.model.options.family
        return coefficient_table(self.coefficient_draws(), family, self._classical(), threshold)

    def sensitivity(self, name: str, expected: float, threshold: float = 0.0) -> pd.DataFrame:
        """One coefficient under vague, sceptical and enthusiastic priors, and classically.

        The sceptic centres on 0 and gives `expected` or more a 5% chance. The enthusiast centres on
        `expected` and gives the other sign a 5% chance (Spiegelhalter, Freedman and Parmar 1994).

        Parameters
        ----------
        name : str
            The coefficient, which must have had its default prior.
        expected : float
            The value that an enthusiast expects.
        threshold : float
            The value that `p_above` refers to.

        Returns
        -------
        pandas.DataFrame
            A row for each prior, and one for the classical estimate. `method` says how each was
            found.

        Examples
        --------
        >>> fit.sensitivity("arm[T.drug]:week", expected=-0.5)
        """
        draws = self.coefficient_draws()
        choose("name", name, list(draws))
        given = self.model.options.coefficients
        return sensitivity_table(name, draws[name], expected, threshold, self._classical(), given)

    def _shown(self) -> tuple[Any, ...]:
        lines, tables = self._display()
        return [SIMULATED] * self.model.options.simulated + lines, tables, self.warnings

    def __repr__(self) -> str:
        return display.as_text(*self._shown())

    def _repr_html_(self) -> str:
        return display.as_html(*self._shown())
