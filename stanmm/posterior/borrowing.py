"""What was borrowed from historical controls, and what the trial says without them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, listing
from stanmm.estimand.definition import Estimand
from stanmm.posterior.effect_methods import EffectMethods
from stanmm.posterior.summary import interval
from stanmm.priors.normal_mixture import NormalMixture
from stanmm.terms.historical_prior import HistoricalPrior

EARLIER, PREDICTED = "earlier study", "predicted by the earlier studies"
ALONE, BORROWING = "trial alone", "with borrowing"
NO_SECOND_FIT = "the trial was not also fitted alone, as after an interrupt or an edit to the Stan"


def _published(prior: HistoricalPrior) -> pd.DataFrame:
    """Each earlier study by itself, with an exact binomial interval or a t interval."""
    rows, count = prior.rows, prior.rows["subjects"]
    if prior.binary:
        events, mean = rows["events"], rows["events"] / count
        error = np.sqrt(mean * (1 - mean) / count)
        lower = np.nan_to_num(stats.beta.ppf(0.025, events, count - events + 1), nan=0)
        upper = np.nan_to_num(stats.beta.ppf(0.975, events + 1, count - events), nan=1)
    else:
        mean, error = rows["mean"], rows["sd"] / np.sqrt(count)
        lower, upper = stats.t.interval(0.95, count - 1, mean, error)
    found = {"mean": mean, "sd": error, "lower": lower, "upper": upper, "patients": count}
    return pd.DataFrame({"time": rows["time"], "source": rows["study"], "kind": EARLIER} | found)


def _described(prior: HistoricalPrior, mixture: NormalMixture) -> dict[str, float]:
    values, weights = mixture.points()
    values = prior.to_outcome(values)
    lower, upper = (prior.to_outcome(mixture.quantile(chance)) for chance in (0.025, 0.975))
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    return {"mean": mean, "sd": sd, "lower": lower, "upper": upper}


class BorrowingMethods(EffectMethods):
    """`_alone` is the fit of the same model without `[historical]`."""

    draws: Draws
    _alone: Any = None

    def _historical(self) -> HistoricalPrior:
        if self.design.historical is None:
            raise InputError("The model borrows from no earlier studies. Add [historical].")
        return self.design.historical

    def _reference_draws(self, times: Array) -> Array:
        """[draw, time]: the margin that a historical prior is on, in the outcome's units."""
        scale = self.design.family.main
        return self._tables.margin_draws(Estimand(tuple(times.tolist()), (scale,)))[scale][:, 0]

    def historical_controls(self) -> pd.DataFrame:
        """The reference arm's mean in each earlier study, as they predict it, and in this trial.

        Returns
        -------
        pandas.DataFrame
            For each visit: a row for each earlier study, one for their prediction of a new study,
            and the trial's own mean without and with borrowing. `patients` is a study's size, or
            for the prediction, its worth in patients. `attrs` has `worth`, which is that figure at
            each visit once the vague component is added; `weight`, the posterior probability that
            the earlier studies apply; `heterogeneity`, the posterior mean of the SD between them;
            and `summary`, which says these in words.

        Examples
        --------
        >>> fit.historical_controls().attrs["weight"]
        """
        prior, rows = self._historical(), []
        fits = {ALONE: self._alone, BORROWING: self}
        draws = {name: fit._reference_draws(prior.times) for name, fit in fits.items() if fit}
        for t, time in enumerate(prior.times):
            predicted = prior.history.mapped(np.eye(len(prior.times))[[t]])
            own = {PREDICTED: _described(prior, predicted) | {"patients": prior.worth(t, False)}}
            own |= {name: interval(values[:, t]) for name, values in draws.items()}
            rows += [{"time": time, "source": n, "kind": n} | row for n, row in own.items()]
        table = pd.concat([_published(prior), pd.DataFrame(rows)])
        table = self._labelled(table.sort_values("time", kind="stable", ignore_index=True))
        table.attrs = self._borrowed()
        return table

    def _borrowed(self) -> dict[str, Any]:
        prior = self._historical()
        worth = {label: prior.worth(t) for t, label in enumerate(prior.labels)}
        weight, clock = float(prior.weight(self.draws).mean()), self.design.trial.layout.time
        patients = listing(
            f"{value:.0f} control patients" + f" at {clock} {label}" * (len(worth) > 1)
            for label, value in worth.items()
        )
        words = f"The prior from the earlier studies is worth about {patients}. " + (
            f"The weight on those studies was {1 - prior.robust:.0%} before the trial's data, and "
            f"is {weight:.0%} after them."
            if prior.robust
            else "It has no vague component, so it keeps all its weight whatever the trial shows."
        )
        tau = prior.prediction.heterogeneity
        return {"worth": worth, "weight": weight, "heterogeneity": tau, "summary": words}

    def borrowing(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """The treatment effects with the historical controls, and from the trial alone.

        Parameters
        ----------
        *arguments, **options
            As in `effects`.

        Returns
        -------
        pandas.DataFrame
            The rows of `effects` twice, told apart by the column `analysis`. `attrs` is as in
            `historical_controls`.

        Examples
        --------
        >>> fit.borrowing(times=[12])
        """
        borrowed = self._borrowed()
        if self._alone is None:
            raise InputError(f"There is nothing to compare with: {NO_SECOND_FIT}.")
        tables = [
            fit.effects(*arguments, **options).assign(analysis=name)
            for name, fit in ((BORROWING, self), (ALONE, self._alone))
        ]
        table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
        table.insert(0, "analysis", table.pop("analysis"))
        table.attrs = borrowed
        return table
