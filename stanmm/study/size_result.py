"""What a search for a sample size found."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from stanmm.posterior import display


@dataclass(repr=False)
class SampleSize:
    """What `sample_size` returns. Every figure comes from simulated trials.

    Attributes
    ----------
    subjects : int or None
        The total over the arms that gives the power or assurance, before any dropout. It is None if
        no size that was tried gives it, and `warnings` then says why.
    interval : tuple
        A 95% interval for the Monte Carlo error of `subjects`. An end beyond the sizes that were
        tried is None.
    groups : int or None
        The usual number of clinics or therapy groups at that size, if the model has any.
    curve : pandas.DataFrame
        A row for each size that was tried: the smoothed `power` or `assurance`, its Monte Carlo
        standard error `mcse` and 95% interval, and the `successes` counted among the `trials`.
    false_positive_rate, false_positive_mcse : float
        The chance of success when the true effect is at the threshold, and its Monte Carlo error.
    measure : str
        "power" or "assurance".
    target : float
        The value of it that was asked for.
    trials : pandas.DataFrame
        A row for each simulated trial, with its true effect, posterior mean and SD, and `success`.
        Those for the false-positive rate are marked `null`.
    failures : pandas.DataFrame
        A row for each trial that could not be fitted, with its error.
    warnings : list of str
        What needs a look before the size is used.

    Examples
    --------
    >>> plan = sm.sample_size(fit, effect=-3, power=0.8, seed=1)
    >>> plan.subjects, plan.interval
    >>> plan.plot()
    """

    subjects: int | None
    interval: tuple[int | None, int | None]
    groups: int | None
    curve: pd.DataFrame
    false_positive_rate: float
    false_positive_mcse: float
    measure: str
    target: float
    trials: pd.DataFrame
    failures: pd.DataFrame
    warnings: list[str]
    _smooth: pd.DataFrame
    _question: list[str]

    def plot(self) -> Any:
        """The power or assurance against the size, with its Monte Carlo error.

        Returns
        -------
        plotnine.ggplot
            Its `data` holds the smooth curve.

        Examples
        --------
        >>> plan.plot().save("power.png")
        """
        from stanmm.plot._planning import power_curve  # plotnine is slow to load

        return power_curve(self._smooth, self.curve, self.measure, self.target, self.subjects)

    def _answer(self) -> str:
        aim = f"{100 * self.target:g}% {self.measure}"
        if self.subjects is None:
            return f"No size that was tried gives {aim}."
        sizes, (lower, upper) = self.curve["subjects"], self.interval
        ends = f"{lower or f'under {sizes.min()}'} to {upper or f'over {sizes.max()}'}"
        groups = f", in about {self.groups} groups," if self.groups else ""
        return f"{self.subjects} subjects in all{groups} give {aim} (Monte Carlo interval {ends})."

    def _shown(self) -> tuple[list[str], dict[str, pd.DataFrame], list[str]]:
        null = self.trials[self.trials["null"]]
        rate = (
            f"False-positive rate {self.false_positive_rate:.3f} (Monte Carlo error "
            f"{self.false_positive_mcse:.3f}) at {null['subjects'].iloc[0]} subjects, where "
            f"{null['success'].sum()} of {len(null)} trials succeeded."
        )
        lines = [self._answer(), *self._question, rate]
        return lines, {"Simulated trials": self.curve}, self.warnings

    def __repr__(self) -> str:
        return display.as_text(*self._shown())

    def _repr_html_(self) -> str:
        return display.as_html(*self._shown())
