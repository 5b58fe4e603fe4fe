"""A posterior with its checks."""

import functools
import warnings
from typing import Self

import pandas as pd

from stanmm.diagnostics.sampling import diagnose, remarks
from stanmm.diagnostics.tails import tails
from stanmm.errors import FitWarning
from stanmm.estimand.definition import Estimand
from stanmm.posterior.posterior import Posterior
from stanmm.trial.visits import as_times


class Checked(Posterior):
    """Warns about the fit, and about any table that is later asked of it."""

    @classmethod
    def of(cls, posterior: Posterior) -> Self:
        """The same draws, with whatever was already computed from them."""
        if isinstance(posterior, cls):
            return posterior
        fit = cls.__new__(cls)
        vars(fit).update(vars(posterior))
        return fit

    @functools.cached_property
    def warnings(self) -> list[str]:  # type: ignore[override]
        """What needs a look before the results are used; empty when all is well."""
        return diagnose(self._tables, self.summary(), self.statistics, self.info)

    def _review(self, table: pd.DataFrame, estimand: Estimand) -> None:
        texts = tails(table)
        if "direct" in table:
            times = as_times(self.design.trial.visits, table["time"])
            texts = remarks(self.design, table.assign(time=times), estimand.elements)
        for text in texts:
            if text not in self.warnings:
                warnings.warn(text, FitWarning, stacklevel=4)
