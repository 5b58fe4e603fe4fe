"""Treatment effects and the curves that they come from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from stanmm.errors import InputError, choose
from stanmm.estimand.definition import RESPONDERS
from stanmm.estimand.request import estimand_of
from stanmm.estimand.subgroups import WHOLE_TRIAL
from stanmm.estimand.subgroups import subgroups as members_of
from stanmm.model.names import Names
from stanmm.plot._lettering import wrapped
from stanmm.plot._style import (
    BANDS,
    COLOURS,
    ONE_STUDY,
    along_curve,
    bands,
    centre_of,
    estimand_caption,
    finish,
    in_order,
    names_of,
    sketch,
    zero_line,
)
from stanmm.posterior.comparison import named
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.summary import EFFECTS, interval, subgroup_column, with_subgroups_in
from stanmm.trial.visits import shown


def _of(what: str, fits: dict[str, Any]) -> str:
    """An axis title that names the outcome as it was modelled."""
    outcomes = dict.fromkeys(Names.of(fit).averaged for fit in fits.values())
    return f"{what} {', '.join(outcomes)}"


def _difference(fits: dict[str, Any], table: pd.DataFrame) -> str:
    if (table["scale"] == RESPONDERS).all():
        return "difference in the share of responders"
    changes = all(fit.model.reporting.change_from is not None for fit in fits.values())
    return _of("difference in the change in" if changes else "difference in", fits)


def _with_subgroups(fit: Any, table: pd.DataFrame, column: str, by: str | None) -> pd.DataFrame:
    return with_subgroups_in(table, column, by, by and Names.of(fit).column(by))


def _require(table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise InputError("There is one arm, so there are no effects. Use plot.growth.")
    return table


def _overall(table: pd.DataFrame, scale: Any) -> pd.DataFrame:
    """Without a row for each ordinal category, unless scales were asked for."""
    return table[~table["scale"].str.startswith("probability[")] if scale is None else table


def effects(fits: Any, times: Any = None, scale: Any = None) -> p9.ggplot:
    """Each arm's effect against the reference at some times, across fits.

    Each fit's `[effects]` table applies. Subgroups get panels of their own, and the caption says
    how the fits' estimands differ.

    Parameters
    ----------
    fits : Fit, StagedFit, list or mapping
        One fit, several, or a mapping from names to fits.
    times, scale : optional
        As in `Fit.effects`.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.effects({"line": line_fit, "visits": visits_fit}, times=[4, 8])
    """
    fits = named(fits)
    tables = {name: fit.effects(times=times, scale=scale) for name, fit in fits.items()}
    return draw_effects(fits, tables, scale)


def draw_effects(fits: dict[str, Any], tables: dict[str, pd.DataFrame], scale: Any) -> p9.ggplot:
    table = pd.concat(
        _with_subgroups(fits[name], own, "contrast", subgroup_column(own))[EFFECTS].assign(fit=name)
        for name, own in tables.items()
    )
    table = _overall(_require(table), scale).assign(at=lambda t: t["time"].map(shown))
    table = in_order(table.reset_index(drop=True), "fit", "at", "contrast", "scale")
    several = table["scale"].nunique() > 1
    y, scale = _difference(fits, table), table["scale"].iloc[0]
    y += (
        f" ({scale.replace('_', ' ')})" if not several and scale not in ("mean", RESPONDERS) else ""
    )
    plot = (
        p9.ggplot(table, p9.aes("at", centre_of(table), ymin="lower", ymax="upper", color="fit"))
        + zero_line()
        + p9.geom_pointrange(position=p9.position_dodge(0.6), size=0.5)
        + (
            p9.facet_grid("scale", "contrast", scales="free_y")
            if several
            else p9.facet_wrap("contrast")
        )
    )
    models = [fit.model for fit in fits.values()]
    size = (6.5, 6 if several else 3.8)
    return finish(
        plot,
        models,
        size,
        len(fits),
        x=names_of(fits).time,
        y=y,
        caption=bands(table) + estimand_caption(fits),
    )


def subgroups(fit: Posterior, time: Any = None, by: str | None = None) -> p9.ggplot:
    """A forest plot of the effect in the whole trial and in each subgroup, at one visit.

    Parameters
    ----------
    fit : Fit
    time : number or visit label, optional
        By default the last of the model's times.
    by : str, optional
        A baseline covariate that the formula crosses with the arm; by default the model's own.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.subgroups(fit, by="sex")
    """
    if not isinstance(fit, Posterior):
        raise InputError(ONE_STUDY)
    if np.size(time) != 1:
        raise InputError(f"time = {time!r} should be one visit.")
    if not (by or fit.model.reporting.by):
        raise InputError("There are no subgroups. Name a covariate with by.")
    estimand = estimand_of(fit.design, time, by=by)
    scale = estimand.scales[0] if estimand.responder else fit.design.family.main
    return draw_subgroups(fit, _require(fit.effects([max(estimand.times)], scale, by=by)))


def draw_subgroups(fit: Posterior, effects: pd.DataFrame) -> p9.ggplot:
    """From effects at one time and on one scale. The rows that compare subgroups are left out."""
    by, names = str(subgroup_column(effects)), Names.of(fit)
    levels = {level: f"{names.column(by)}: {level}" for level in members_of(fit.design, by)}
    levels = {WHOLE_TRIAL: "All subjects"} | levels
    table = in_order(effects[effects[by].isin(list(levels))], "contrast")
    rows = [wrapped(label, 30) for label in levels.values()]
    table = table.assign(
        _row=pd.Categorical(table[by].map(dict(zip(levels, rows, strict=True))), rows[::-1])
    )
    whole, centre = table[table[by] == WHOLE_TRIAL], centre_of(table)
    plot = (
        p9.ggplot(table, p9.aes(centre, "_row"))
        + zero_line(vertical=True)
        + p9.geom_vline(p9.aes(xintercept=centre), whole, color=COLOURS[0], linetype="dotted")
        + p9.geom_segment(p9.aes(x="lower", xend="upper", yend="_row"), color=COLOURS[0], size=0.7)
        + p9.geom_point(color=COLOURS[0], size=2.5, shape="s")
        + p9.facet_wrap("contrast", ncol=1)
    )
    fits = {"fit": fit}
    x = _difference(fits, table) + f" at {names.at(table['time'].iloc[0])}" * bool(names.time)
    height = 1.0 + len(whole) * (0.35 + 0.3 * len(rows))
    caption = f"{bands(table)} Dotted: the whole trial's effect.{estimand_caption(fits)}"
    return finish(plot, [fit.model], (6.5, min(height, 24)), x=x, y="", caption=caption)


def _curve_table(fit: Posterior, scale: Any, arms: Any, of_effects: bool) -> pd.DataFrame:
    """Effects or margins along a curve, with any subgroups named in the contrast or the arm."""
    estimand = along_curve(fit, scale, arms)
    tables = sketch(fit)._tables
    table = tables.over_subgroups(estimand, tables.effects if of_effects else tables.margins, False)
    for part in fit.design.parts:
        table = table.assign(scale=[part.titles.get(name, name) for name in table["scale"]])
    return _with_subgroups(fit, table, "contrast" if of_effects else "arm", estimand.by)


def _curves(
    table: pd.DataFrame, fits: dict[str, Posterior], colour: str, y: str, zero: bool
) -> p9.ggplot:
    table = in_order(table.reset_index(drop=True), colour, "scale", "fit")
    plot = (
        p9.ggplot(table, p9.aes("time", centre_of(table), color=colour, fill=colour))
        + (zero_line() if zero else None)
        + p9.geom_ribbon(p9.aes(ymin="lower", ymax="upper"), alpha=0.15, color=None)
        + p9.geom_line(size=0.8)
        + (
            p9.facet_grid("scale", "fit", scales="free_y")
            if len(fits) > 1
            else p9.facet_wrap("scale", scales="free_y")
        )
    )
    models, count = [fit.model for fit in fits.values()], table[colour].nunique()
    y = f"{y}: {table[colour].iloc[0]}" if zero and count == 1 else y
    size = (7.5, 5.5 if len(fits) > 1 else 3.6)
    return finish(
        plot,
        models,
        size,
        count,
        next(iter(fits.values())).design.trial.visits,
        arm=names_of(fits).arm,
        x=names_of(fits).time,
        y=y,
        caption=bands(table) + estimand_caption(fits, levels=not zero),
    )


def profiles(fits: Any, scale: Any = None) -> p9.ggplot:
    """Each arm's marginal mean over time, on each scale and in each subgroup.

    Parameters
    ----------
    fits : Fit, list or mapping
        One fit, several, or a mapping from names to fits.
    scale : str or list of str, optional
        By default each scale of the outcome: under `two_part`, both parts and the mean.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.profiles(fit, scale="probability")
    """
    fits = named(fits)
    tables = (
        _curve_table(fit, scale, None, of_effects=False).assign(fit=name)
        for name, fit in fits.items()
    )
    return _curves(pd.concat(tables), fits, "arm", _of("margin of", fits), zero=False)


def contrasts(fits: Any, arms: Sequence[Any] | None = None, scale: Any = None) -> p9.ggplot:
    """Differences between arms as curves over time, for the trial and each subgroup.

    Parameters
    ----------
    fits : Fit, list or mapping
        One fit, several, or a mapping from names to fits.
    arms, scale : optional
        As in `Fit.effects`.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.contrasts(fit, arms=("active", "sham"))
    """
    fits = named(fits)
    tables = (
        _curve_table(fit, scale, arms, of_effects=True).assign(fit=name)
        for name, fit in fits.items()
    )
    table = _overall(_require(pd.concat(tables)), scale)
    return _curves(table, fits, "contrast", _difference(fits, table), zero=True)


def intervals(fits: Any, name: str, hpd: bool = False) -> p9.ggplot:
    """One parameter across models, with the lowest mean deviance (D-bar) at the top.

    Parameters
    ----------
    fits : Fit, list or mapping
        One fit, several, or a mapping from names to fits.
    name : str
        A row of each fit's summary.
    hpd : bool
        Give the shortest 95% intervals, in place of central ones.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.intervals(fits, "arm[T.cbt]:month")
    """
    fits, rows = named(fits), []
    for label, fit in fits.items():
        choose("name", name, list(fit.quantities))
        found = interval(fit.quantities[name], hpd=hpd)
        rows.append({"fit": label, **found, "dbar": fit.criteria()["dbar"]})
    table = pd.DataFrame(rows).sort_values("dbar", ascending=False)
    table["label"] = table["fit"] + table["dbar"].map(
        " (D-bar {:.0f})".format, na_action="ignore"
    ).fillna("")
    plot = (
        p9.ggplot(in_order(table, "label"), p9.aes("mean", "label"))
        + p9.geom_segment(p9.aes(x="lower", xend="upper", yend="label"), color=COLOURS[0], size=0.7)
        + p9.geom_point(color=COLOURS[0], size=2)
    )
    size = (6.5, 1.2 + 0.3 * len(fits))
    caption = BANDS.replace("intervals", "HPD intervals") if hpd else BANDS
    x = names_of(fits).parameter(name)
    return finish(plot, [fit.model for fit in fits.values()], size, x=x, y="", caption=caption)
