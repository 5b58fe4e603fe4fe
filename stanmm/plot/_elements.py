"""Effects of sessions and modules."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from stanmm.errors import InputError
from stanmm.estimand.times import curve_times
from stanmm.model.names import Names
from stanmm.plot._style import BANDS, COLOURS, finish, in_order, names_of, zero_line
from stanmm.posterior.comparison import named
from stanmm.posterior.elements import terms_named
from stanmm.posterior.posterior import Posterior

MOST_CLUSTERS, MOST_ROWS = 6, 4


def _effects(fit: Posterior, term: str | None) -> pd.DataFrame:
    table = fit.element_effects(term)
    table["panel"] = "group " + table["group"]
    if table.groupby("group")["term"].nunique().max() > 1:
        table["panel"] = table["term"] + ": " + table["group"]
    if "cluster" not in table:
        return table
    table = table[~(table["cluster"] > MOST_CLUSTERS)]
    return table.assign(
        cluster=table["cluster"].map("cluster {:.0f}".format, na_action="ignore").fillna("all")
    )


def elements(fits: Any, term: str | None = None, group: Any = None) -> p9.ggplot:
    """The effects of sessions or other elements, in order within each group.

    One fit also gets 95% bands. Effects that vary with a formula get a row for each of its columns.
    Under `by_cluster` the four largest clusters stand side by side, each with its groups end to
    end.

    Parameters
    ----------
    fits : Fit, list or mapping
        One fit, several, or a mapping from names to fits.
    term : str, optional
        The name of one membership or session term; by default all of them.
    group : optional
        The label of one group to draw alone.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.elements(fit, group=1)
    """
    fits = named(fits)
    table = pd.concat(
        [_effects(fit, term).assign(fit=name) for name, fit in fits.items()], ignore_index=True
    )
    if group is not None:
        table = table[table["group"] == str(group)]
        if table.empty:
            raise InputError(f"There is no group {group!r}. See element_effects() for the groups.")
    table = in_order(table, "fit", "panel", "effect")
    models = [fit.model for fit in fits.values()]
    words = {effect: names_of(fits).term(effect) for effect in table["effect"].cat.categories}

    def titles(title: str) -> str:
        return words.get(title, title)

    if "cluster" in table:
        return _by_cluster(table, models, titles)
    plot = p9.ggplot(table, p9.aes("position", "mean", color="fit", fill="fit")) + zero_line()
    plot += _bands() if len(fits) == 1 else None
    joined = table[table.duplicated(["fit", "panel", "effect"], keep=False)]  # not lone elements
    plot += p9.geom_line(data=joined, size=0.5) if len(joined) else None
    plot += p9.geom_point(size=0.5)
    panels, height = table["panel"].nunique(), 4.6
    if table["effect"].nunique() > 1:
        plot += p9.facet_grid("effect", "panel", scales="free")
    elif panels <= MOST_ROWS:  # one above another, so that a long group has the page's width
        plot, height = plot + p9.facet_wrap("panel", ncol=1), 1.6 + 1.3 * panels
    else:
        plot += p9.facet_wrap("panel", scales="free_x")
    x = "element, in order within its group"
    return finish(plot, models, (7, height), len(fits), titles=titles, x=x, y="effect")


def _bands() -> Any:
    return p9.geom_ribbon(p9.aes(ymin="lower", ymax="upper"), alpha=0.2, color=None)


def _by_cluster(table: pd.DataFrame, models: list[Any], titles: Callable[[str], str]) -> p9.ggplot:
    """Each column of effects has its own units, and so its own row and axis."""
    table = table[table["cluster"].isin([*(f"cluster {k + 1}" for k in range(MOST_ROWS)), "all"])]
    sizes = table.groupby("panel", observed=True)["position"].max()
    table = table.assign(
        place=table["position"] + table["panel"].map(sizes.cumsum() - sizes).astype(float),
        line=table["fit"].astype(str) + table["panel"].astype(str),
    )
    colour = "fit" if len(models) > 1 else "panel"
    plot = (
        p9.ggplot(table, p9.aes("place", "mean", group="line", color=colour, fill=colour))
        + zero_line()
        + _bands()
        + p9.geom_line(size=0.5)
        + p9.facet_grid("effect", "cluster", scales="free_y")
    )
    size = (7.5, 1.6 + 1.5 * table["effect"].nunique())
    labels: dict[str, Any] = {"x": "element, in order", "y": "effect", "color": "", "fill": ""}
    return finish(
        plot, models, size, table[colour].nunique(), titles=titles, caption=BANDS, **labels
    )


def trajectories(fit: Posterior, term: str | None = None) -> p9.ggplot:
    """What each element adds to the linear predictor over time, by group.

    Parameters
    ----------
    fit : Fit
        Under `by_cluster`, each cluster gets panels of its own.
    term : str, optional
        The name of one membership or session term; by default all of them.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.trajectories(fit)
    """
    trial, times = fit.design.trial, curve_times(fit.design, 15)
    rows = trial.at(trial.frame.iloc[[0] * len(times)], time=times)
    effects, tables = _effects(fit, term), []
    keys = [c for c in ("term", "element", "group", "panel", "cluster") if c in effects]
    for name, bound in {b.term_name: b for b in terms_named(fit.design, term)}.items():
        columns = bound.columns
        values = pd.DataFrame(columns.as_written(rows), columns=columns.labels)
        wide = effects[effects["term"] == name].pivot(index=keys, columns="effect", values="mean")
        for part in bound.parts:
            own = [c for c in columns.labels[columns.span(part)] if c in wide]
            curves = pd.DataFrame(
                np.dot(wide[own], values[own].T), wide.index, pd.Index(times, name="time")
            )
            tables.append(curves.stack().rename("mean").reset_index().assign(part=part.name))
    table = pd.concat(tables, ignore_index=True)
    table["panel"] = pd.Categorical(table["panel"], effects["panel"].unique())
    table["line"] = table["term"] + table["element"] + table["part"]
    parts = table["part"].nunique()
    style = {"mapping": p9.aes(color="part")} if parts > 1 else {"color": COLOURS[0]}
    plot = (
        p9.ggplot(table, p9.aes("time", "mean", group="line"))
        + zero_line()
        + p9.geom_line(alpha=0.6, size=0.35, **style)
        + (p9.facet_grid("panel", "cluster") if "cluster" in table else p9.facet_wrap("panel"))
    )
    caption = "One line for each element."
    return finish(
        plot,
        [fit.model],
        (7.5, 5.5),
        parts * (parts > 1),
        trial.visits,
        x=Names.of(fit).time,
        y="effect",
        caption=caption,
    )
