"""A posterior with its checks."""

import functools
import warnings
from typing import Self

import pandas as pd

from stanmm.diagnostics.agreement import EFFECTS
from stanmm.diagnostics.borrowing import without_borrowing
from stanmm.diagnostics.check import NotMade, Verdict, verdict_lines, verdict_table
from stanmm.diagnostics.every import checks_of
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.prior_sensitivity import PriorSensitivity
from stanmm.diagnostics.reach import extrapolated
from stanmm.diagnostics.responders import RESPONDER_SHARES
from stanmm.diagnostics.subgroups import SUBGROUPS
from stanmm.diagnostics.tails import tails
from stanmm.errors import FitWarning, InputError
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

    def prior_sensitivity(self, by_prior: bool = False) -> pd.DataFrame:
        """What the priors did to each effect, by power scaling and without a refit.

        The method is that of Kallioinen, Paananen, Bürkner and Vehtari (2024). Only top-level
        priors are raised to a power, each on the scale on which it is stated.

        Parameters
        ----------
        by_prior : bool
            Give a row for each effect and prior, in place of one for all priors together.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `effects`. `prior` and `likelihood` are the sensitivities that
            `arviz.psens` gives (`psense` in ArviZ 1).
            `which` names the prior that does most, and `matters` is "yes",
            "no", or "unclear" if the draws are too few. `shift` is how far twice the power would
            move the effect, in posterior SDs, and `sd_change` how much it would add to the log of
            that SD; each has a Monte Carlo error. Do not trust a row whose `pareto_k` is above 0.7.
            `attrs["summary"]` is a sentence on the last effect, and `attrs["likelihood"]` says
            which likelihood was scaled.

        Raises
        ------
        InputError
            For a bootstrap fit, or a program that was edited.

        Examples
        --------
        >>> fit.prior_sensitivity().attrs["summary"]
        >>> fit.prior_sensitivity(by_prior=True).query("matters == 'yes'")
        """
        try:
            found = PriorSensitivity(self)
        except NotMade as reason:
            raise InputError(
                f"prior_sensitivity() cannot serve this fit: {reason}. Fit the model again with "
                "other priors, and compare the effects."
            ) from None
        table = self._tables.over_subgroups(
            self._tables.with_draws(), lambda estimand: found.table(estimand, by_prior)
        )
        table = self._labelled(table)
        table.attrs = {"summary": found.summary(), "likelihood": found.likelihood_words()}
        return table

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
            texts += without_borrowing(RESPONDER_SHARES)(Evidence(self, estimand)).warnings
        elif "direct" in table and table["direct"].notna().any() and another:
            texts += without_borrowing(EFFECTS)(Evidence(self, estimand)).warnings
        if estimand.by not in (None, own.by):
            texts += without_borrowing(SUBGROUPS)(Evidence(self, estimand)).warnings
        if "contrast" in table and len(table):
            times = table.get("end", estimand.times)
            texts += extrapolated(self.design, as_times(self.design.trial.visits, list(times)))
        for text in texts:
            if text not in self.warnings:
                warnings.warn(text, FitWarning, stacklevel=4)
