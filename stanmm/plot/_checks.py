"""Plots for checking a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotnine as p9

from stanmm.errors import InputError, choose
from stanmm.model.names import Names
from stanmm.plot._style import COLOURS, finish, in_order
from stanmm.posterior.posterior import Posterior
from stanmm.trial.visits import as_times

MOST_TICKS = 6


def check(fit: Posterior, statistic: str | None = None, prior: bool = False) -> p9.ggplot:
    """A predictive check: a statistic by arm and time, beside its replicates.

    Parameters
    ----------
    fit : Fit
    statistic : str, optional
        As in `Fit.predictive_check`. By default the share of zeros under `two_part`, and otherwise
        the mean.
    prior : bool
        Draw the replicates from the prior.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.check(fit, "sd")
    """
    statistic = statistic or ("zeros" if fit.design.family.traits.zeros_apart else "mean")
    table = fit.predictive_check(statistic, prior=prior)
    table["arm"] = pd.Categorical(table["arm"], fit.design.trial.arms)
    table["time"] = as_times(visits := fit.design.trial.visits, table["time"])
    plot = (
        p9.ggplot(table, p9.aes("time", "observed"))
        + p9.geom_linerange(p9.aes(ymin="lower", ymax="upper"), color=COLOURS[5], size=2.5)
        + p9.geom_point(size=1.8)
        + p9.facet_wrap("arm")
    )
    if not visits and table["time"].nunique() <= MOST_TICKS:
        ticks = sorted(table["time"].unique())
        plot += p9.scale_x_continuous(breaks=ticks, labels=[f"{t:.4g}" for t in ticks])
    caption = f"Points: the data. Bars: 95% of {'prior' if prior else 'posterior'} replicates."
    names = Names.of(fit)
    y = "share of zeros" if statistic == "zeros" else f"{statistic} of {names.outcome}"
    return finish(plot, [fit.model], (6.5, 3.2), 0, visits, x=names.time, y=y, caption=caption)


def clusters(fit: Posterior) -> p9.ggplot:
    """The posterior of the number of clusters that have a subject in them.

    Parameters
    ----------
    fit : Fit
        A fit with a Dirichlet process on its subjects' effects.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.clusters(fit)
    """
    if "clusters" not in fit.quantities:
        raise InputError('The model has no clusters. Give [subject_effects] prior = "dp".')
    values, counts = np.unique(fit.quantities["clusters"], return_counts=True)
    table = pd.DataFrame({"clusters": values.astype(int), "probability": counts / counts.sum()})
    plot = p9.ggplot(table, p9.aes("clusters", "probability")) + p9.geom_col(
        fill=COLOURS[0], width=0.85
    )
    plot += p9.scale_x_continuous(breaks=table["clusters"].tolist()[:: 1 + len(table) // 13])
    return finish(plot, [fit.model], (6.5, 2.8), x="number of clusters")


def trace(fit: Posterior, names: Sequence[str] | None = None) -> p9.ggplot:
    """Each chain's path, to show whether the chains have mixed.

    Parameters
    ----------
    fit : Fit
    names : list of str, optional
        Rows of the summary; by default the four with the fewest effective draws.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.trace(fit, ["sigma"])
    """
    names = list(fit.summary()["ess_bulk"].nsmallest(4).index) if names is None else names
    tables = []
    for name in names:
        choose("name", name, list(fit.quantities))
        for chain, values in enumerate(fit.quantities[name], start=1):
            columns = {
                "name": name,
                "chain": str(chain),
                "draw": range(len(values)),
                "value": values,
            }
            tables.append(pd.DataFrame(columns))
    plot = (
        p9.ggplot(
            in_order(pd.concat(tables), "name", "chain"), p9.aes("draw", "value", color="chain")
        )
        + p9.geom_line(size=0.2, alpha=0.7)
        + p9.facet_wrap("name", ncol=2, scales="free_y")
    )
    return finish(plot, [fit.model], (7, 4.5), fit.chains, titles=Names.of(fit).parameter)
