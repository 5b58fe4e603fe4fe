"""Growth curves: by arm, for chosen subjects, or by any grouping."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from stanmm.errors import InputError, choose
from stanmm.estimand.times import curve_times
from stanmm.plot._data import observed_means
from stanmm.plot._style import (
    GREY,
    ONE_STUDY,
    along_curve,
    centre_of,
    estimand_caption,
    finish,
    in_order,
    names_of,
    sketch,
)
from stanmm.posterior.comparison import named
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.predict import Predictor, row_labels, thinned
from stanmm.posterior.summary import interval
from stanmm.tables.labels import as_label, natural_order
from stanmm.trial.incomplete import MISSING
from stanmm.trial.kinds import varies_within_subjects

MOST_PANELS = 12
MOST_CURVES = 600


def _subject_curves(fit: Posterior, codes: Any, draws: int) -> pd.DataFrame:
    """Each subject's expected outcome over time, without the effects of single sessions."""
    trial, times = fit.design.trial, curve_times(fit.design, 15)
    first = trial.frame.drop_duplicates("_subject")
    first = first[first["_subject"].isin(codes)]
    rows = trial.at(
        first.iloc[np.repeat(range(len(first)), len(times))], time=np.tile(times, len(first))
    )
    sessions = [
        c for c in rows if c.startswith("_label:") and varies_within_subjects(trial.frame, c)
    ]
    rows = rows.assign(_trials=1.0, **dict.fromkeys(sessions)).drop(columns="_y")
    values = Predictor(fit.design, rows, np.random.default_rng(0))(
        thinned(fit.draws, draws), "mean"
    )
    return row_labels(rows).assign(**interval(values, axis=0)).reset_index(drop=True)


def _by_arm(fits: dict[str, Posterior]) -> tuple[p9.ggplot, dict[str, Any]]:
    tables, points = [], []
    for name, fit in fits.items():
        estimand = along_curve(fit, fit.design.family.main)
        tables.append(sketch(fit)._tables.margins(estimand).assign(fit=name))
        points.append(observed_means(fit.design).assign(fit=name))
    table = in_order(pd.concat(tables, ignore_index=True), "arm", "fit")
    plot = (
        p9.ggplot(table, p9.aes("time", centre_of(table), color="arm", fill="arm"))
        + p9.geom_ribbon(p9.aes(ymin="lower", ymax="upper"), alpha=0.18, color=None)
        + p9.geom_line(size=0.8)
        + p9.geom_point(p9.aes(y="mean"), in_order(pd.concat(points), "arm", "fit"), size=1.8)
    )
    caption = "Lines and 95% bands: predictive margins. Points: observed means."
    caption = (
        caption.replace("margins", "margins (medians)") if centre_of(table) != "mean" else caption
    )
    plot += p9.facet_wrap("fit") if len(fits) > 1 else None
    return plot, {
        "colours": table["arm"].nunique(),
        "caption": caption + estimand_caption(fits, levels=True),
    }


def _by_subject(
    fits: dict[str, Posterior], subjects: Sequence[Any]
) -> tuple[p9.ggplot, dict[str, Any]]:
    tables = [
        _subject_curves(fit, [fit.subject_code(s) for s in subjects], 500).assign(fit=name)
        for name, fit in fits.items()
    ]
    order = [as_label(subject) for subject in subjects]
    table = pd.concat(tables).sort_values(
        "subject", key=lambda ids: ids.map(order.index), kind="stable", ignore_index=True
    )
    frame = next(iter(fits.values())).design.trial.frame
    points = row_labels(frame).assign(observed=frame["_y"] / frame["_trials"])
    table, points = (t.assign(panel=t["subject"] + " (" + t["arm"] + ")") for t in (table, points))
    table = in_order(table, "panel", "fit")
    points = points[points["panel"].isin(table["panel"])].astype({"panel": table["panel"].dtype})
    plot = p9.ggplot(table, p9.aes("time", "mean"))
    if len(fits) == 1:
        plot += p9.geom_ribbon(p9.aes(ymin="lower", ymax="upper", fill="fit"), alpha=0.18)
    plot = plot + p9.geom_line(p9.aes(color="fit"), size=0.7) + p9.facet_wrap("panel")
    plot += p9.geom_point(p9.aes(y="observed"), points, size=1.5)
    return plot, {"colours": len(fits), "size": (6.5, 4.8), "caption": "Points: observed outcomes."}


def _groups(fit: Posterior, by: Any) -> pd.Series:
    trial = fit.design.trial
    if isinstance(by, Mapping | pd.Series):
        return pd.Series({trial.subjects[fit.subject_code(s)]: as_label(g) for s, g in by.items()})
    choose("by", by, ["cluster", *trial.variables])
    if by == "cluster" and by not in trial.variables:
        labels = fit.partition()
        return "cluster " + labels[labels <= 6].astype(str)
    first = trial.frame.drop_duplicates("_subject").set_index("_id")
    labels, indicator = first[by].astype(object).map(as_label), trial.gaps.indicators.get(by)
    return labels.mask(first[indicator] == 1, MISSING) if indicator else labels


def _by_group(fits: dict[str, Posterior], by: Any) -> tuple[p9.ggplot, dict[str, Any]]:
    groups = _groups(next(iter(fits.values())), by)
    if groups.nunique() > MOST_PANELS:
        raise InputError(f"by gives {groups.nunique()} groups. Use {MOST_PANELS} or fewer.")
    titles = {g: f"{g} (n = {(groups == g).sum()})" for g in natural_order(groups)}
    shown = groups.iloc[:: -(-len(groups) // MOST_CURVES)]
    tables = []
    for name, fit in fits.items():
        codes = pd.Index(fit.design.trial.subjects).get_indexer(shown.index)
        tables.append(_subject_curves(fit, codes, 200).assign(fit=name))
    table = in_order(pd.concat(tables, ignore_index=True), "fit")
    table["group"] = pd.Categorical(table["subject"].map(groups).map(titles), list(titles.values()))
    table["arm"] = pd.Categorical(table["arm"], next(iter(fits.values())).design.trial.arms)
    means = (
        table.groupby(["fit", "group", "arm", "time"], observed=True)["mean"].mean().reset_index()
    )
    plot = (
        p9.ggplot(table, p9.aes("time", "mean"))
        + p9.geom_line(p9.aes(group="subject"), color=GREY, alpha=0.3, size=0.25)
        + p9.geom_line(p9.aes(color="arm"), means, size=1)
        + (p9.facet_grid("fit", "group") if len(fits) > 1 else p9.facet_wrap("group"))
    )
    caption = "Grey: subjects' posterior means. Colour: their average by arm."
    caption += f" One subject in {round(len(groups) / len(shown))} is drawn." * (
        len(shown) < len(groups)
    )
    return plot, {"colours": table["arm"].nunique(), "size": (6.5, 4.8), "caption": caption}


def growth(fits: Any, subjects: Sequence[Any] | None = None, by: Any = None) -> p9.ggplot:
    """The expected outcome over time: by arm, for chosen subjects, or by any grouping.

    By default it draws each arm's marginal mean in the whole trial, with the observed means.
    `profiles` draws the marginal means of subgroups.

    Parameters
    ----------
    fits : Fit, list or mapping
        One fit, several, or a mapping from names to fits.
    subjects : list, optional
        Draw a panel for each of these subjects, with the fits together in it.
    by : str or mapping, optional
        Draw every subject's curve, in panels by "cluster" (the six largest), by a variable of the
        model, or by a mapping from subject to group.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.growth(fit)
    >>> sm.plot.growth(fit, by="cluster")
    """
    fits = named(fits)
    if not all(isinstance(fit, Posterior) for fit in fits.values()):
        raise InputError(ONE_STUDY)
    if subjects is not None and by is not None:
        raise InputError("subjects and by choose different plots. Give one of them.")
    if subjects is not None:
        plot, settings = _by_subject(fits, subjects)
    else:
        plot, settings = _by_arm(fits) if by is None else _by_group(fits, by)
    models = [fit.model for fit in fits.values()]
    settings["visits"] = next(iter(fits.values())).design.trial.visits
    names = names_of(fits)
    return finish(plot, models, arm=names.arm, x=names.time, y=names.averaged, **settings)
