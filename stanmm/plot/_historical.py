"""The forest plot of historical controls."""

from typing import Any

import pandas as pd
import plotnine as p9

from stanmm.errors import InputError
from stanmm.model.names import Names
from stanmm.plot._stages import _ranges
from stanmm.plot._style import ONE_STUDY, finish
from stanmm.posterior.borrowing import ALONE, BORROWING, EARLIER, PREDICTED
from stanmm.posterior.posterior import Posterior

KINDS = {EARLIER: EARLIER, PREDICTED: "prediction", ALONE: "this trial", BORROWING: "this trial"}


def historical(fit: Any) -> p9.ggplot:
    """The reference arm's mean in each earlier study, as they predict it, and in this trial.

    Parameters
    ----------
    fit : Fit
        A fit of a model with `Historical`.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn, which are those of `Fit.historical_controls`.

    Examples
    --------
    >>> sm.plot.historical(fit)
    """
    if not isinstance(fit, Posterior):
        raise InputError(ONE_STUDY)
    table, names, prior = fit.historical_controls(), Names.of(fit), fit._historical()
    panels = table["time"].map(names.at)
    table = table.assign(visit=pd.Categorical(panels, panels.unique()))
    table = table.assign(estimate=table["kind"].map(KINDS))
    table = table.sort_values("kind", key=lambda kind: kind.map(list(KINDS).index), kind="stable")
    plot = _ranges(table.reset_index(drop=True), "source", "estimate", at=None)
    if len(prior.times) > 1:
        plot = plot + p9.facet_wrap("visit", ncol=3)
    height = 1.2 + -(-len(prior.times) // 3) * (0.5 + 0.22 * table["source"].nunique())
    x = f"{'probability' if prior.binary else 'mean'} of {names.outcome} in {prior.trial.arms[0]}"
    x += f" at {panels.iloc[0]}" * bool(len(prior.times) == 1 and fit.model.layout.time)
    labels: dict[str, Any] = {"x": f"{x}, with its 95% interval", "y": "", "color": ""}
    return finish(plot, [fit.model], (7.5, min(height, 24)), 3, **labels)
