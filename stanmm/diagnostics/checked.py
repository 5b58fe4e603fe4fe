"""A posterior with its checks."""

import functools
import warnings
from typing import Self

import pandas as pd

from stanmm.diagnostics.agreement import EFFECTS
from stanmm.diagnostics.check import Verdict, verdict_lines, verdict_table
from stanmm.diagnostics.every import checks_of
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.reach import extrapolated
from stanmm.diagnostics.responders import RESPONDER_SHARES
from stanmm.diagnostics.subgroups import SUBGROUPS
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
    def _verdicts(self) -> list[Verdict]:
        evidence = Evidence(self)
        return [check(evidence) for check in checks_of(self.design)]

    @functools.cached_property
    def warnings(self) -> list[str]:  # type: ignore[override]
        """What needs a look before the results are used; empty when every check made passed."""
        return [text for verdict in self._verdicts for text in verdict.warnings]

    def checks(self) -> pd.DataFrame:
        """Which checks the fit passed, which warned, and which could not be made.

        Returns
        -------
        pandas.DataFrame
            A row for each check, indexed by its name. `result` is "passed", "warned" or
            "not made", `rule` says what passing takes, and `reason` why a check was not made.
            The warnings themselves are in `warnings`.

        Examples
        --------
        >>> fit.checks().query("result != 'passed'")
        """
        return verdict_table(self._verdicts)

    def _display(self) -> tuple[list[str], dict[str, pd.DataFrame]]:
        lines, tables = super()._display()
        return [*lines, *verdict_lines(self.checks())], tables

    def _review(self, table: pd.DataFrame, estimand: Estimand) -> None:
        texts, own = tails(table), self._tables.estimand
        # The fit's own checks have covered its own margin, at its own times.
        another = estimand.elements != own.elements or not set(estimand.times) <= set(own.times)
        another |= (
            estimand.is_ratio or estimand.arms != own.arms or estimand.by not in (None, own.by)
        )
        if estimand.responder and not estimand.rubin:
            texts += RESPONDER_SHARES(Evidence(self, estimand)).warnings
        elif "direct" in table and table["direct"].notna().any() and another:
            texts += EFFECTS(Evidence(self, estimand)).warnings
        if estimand.by not in (None, own.by):
            texts += SUBGROUPS(Evidence(self, estimand)).warnings
        if "contrast" in table and len(table):
            times = table.get("end", estimand.times)
            texts += extrapolated(self.design, as_times(self.design.trial.visits, list(times)))
        for text in texts:
            if text not in self.warnings:
                warnings.warn(text, FitWarning, stacklevel=4)
