"""Plots of the data alone. Each takes a fit, or a model with its data."""

from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from stanmm.errors import InputError
from stanmm.model.design import Design
from stanmm.model.names import Names
from stanmm.model.specification import Specification
from stanmm.plot._style import COLOURS, ONE_STUDY, finish, in_order
from stanmm.posterior.checks import binned
from stanmm.posterior.elements import terms_named
from stanmm.posterior.predict import row_labels
from stanmm.terms.timed_elements import TimedElements


def _design(source: Any, data: Any) -> Design:
    if source.stages if isinstance(source, Specification) else not hasattr(source, "design"):
        raise InputError(ONE_STUDY)
    return Design(source.loaded(data)) if isinstance(source, Specification) else source.design


def observed_means(design: Design) -> pd.DataFrame:
    rows = row_labels(design.trial.frame)
    rows["observed"] /= design.trial.frame["_trials"]
    rows["arm"] = pd.Categorical(rows["arm"], design.trial.arms)
    groups = rows.groupby(["arm", binned(rows["time"])], observed=True)["observed"]
    return groups.agg(mean="mean", se="sem", n="size").reset_index()


def observed(source: Any, data: Any = None) -> p9.ggplot:
    """The outcome's mean by arm over time, with one standard error each way.

    Parameters
    ----------
    source : Fit or Model
        A model needs no fitting first.
    data : table or path, optional
        The visits, for a model that does not name its own.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.observed(model, visits)
    """
    design = _design(source, data)
    plot = (
        p9.ggplot(observed_means(design).fillna({"se": 0}), p9.aes("time", "mean", color="arm"))
        + p9.geom_line()
        + p9.geom_pointrange(p9.aes(ymin="mean - se", ymax="mean + se"), size=0.4)
    )
    trial, names = design.trial, Names(design.model)
    return finish(
        plot,
        [design.model],
        colours=len(trial.arms),
        visits=trial.visits,
        arm=names.arm,
        x=names.time,
        y=f"mean {names.averaged}",
        caption="Bars: one standard error each way.",
    )


def histogram(source: Any, data: Any = None, bins: int = 30) -> p9.ggplot:
    """The outcome's distribution, with the zeros in a bar of their own.

    Parameters
    ----------
    source : Fit or Model
        A model needs no fitting first.
    data : table or path, optional
        The visits, for a model that does not name its own.
    bins : int
        The number of bars. Whole numbers can get fewer, so that all bars span as many values.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.histogram(model, visits, bins=20)
    """
    counted = isinstance(bins, int | np.integer)  # NumPy also takes edges, or a rule's name
    if counted and bins < 1:
        raise InputError(f"bins is {bins}, but a histogram needs 1 bar or more.")
    design = _design(source, data)
    y = design.trial.y
    apart = (y == 0) & (y.min() >= 0)
    limits = y.min(), y.max()
    if counted and (y == y.round()).all():
        lowest = y.min() + apart.any()
        values = max(y.max() - lowest + 1, 1)
        width = np.ceil(values / bins)
        bins = int(np.ceil(values / width))
        limits = lowest - 0.5, lowest - 0.5 + bins * width
    counts, edges = np.histogram(y[~apart], bins, range=limits)
    table = pd.DataFrame(
        {"left": edges[:-1], "right": edges[1:], "count": counts, "values": "other"}
    )
    if apart.any():
        table.loc[len(table)] = [2 * edges[0] - edges[1], edges[0], apart.sum(), "zero"]
    plot = p9.ggplot(table, p9.aes(xmin="left", xmax="right", ymin=0, ymax="count", fill="values"))
    plot += p9.geom_rect(color="white", size=0.2)
    outcome = Names(design.model).outcome
    return finish(plot, [design.model], colours=table["values"].nunique(), x=outcome, y="rows")


def attendance(source: Any, data: Any = None, term: str | None = None) -> p9.ggplot:
    """Who attended which session, by group, with subjects in order of entry.

    Where the term has `time`, the axis is time, and shows each subject's visits too.

    Parameters
    ----------
    source : Fit or Model
        A model needs no fitting first.
    data : table or path, optional
        The visits, for a model that does not name its own.
    term : str, optional
        The name of one membership or session term; by default all of them.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.attendance(fit)
    """
    design = _design(source, data)
    bound_terms, tables = terms_named(design, term), []
    if all(isinstance(bound, TimedElements) for bound in bound_terms):
        return _attendance_over_time(design, bound_terms)
    for bound in bound_terms:
        graph, cells = bound.graph, bound.weights.tocoo()
        group = np.array(graph.groups, dtype=object)[graph.group[cells.col]]
        columns = {
            "subject": np.array(design.trial.subjects, dtype=object)[cells.row],
            "element": np.array(graph.labels, dtype=object)[cells.col],
            "panel": f"{bound.term_name}: " + group if len(bound_terms) > 1 else "group " + group,
            "position": graph.position[cells.col] + 1,
            "weight": cells.data,
        }
        tables.append(pd.DataFrame(columns).iloc[np.lexsort((cells.row, cells.col))])
    table = in_order(pd.concat(tables, ignore_index=True), "panel")
    table["entry"] = table.groupby("panel", observed=True)["subject"].transform(
        lambda s: pd.factorize(s)[0] + 1
    )
    plot = (
        p9.ggplot(table, p9.aes("position", "entry"))
        + p9.geom_tile(fill=COLOURS[0], width=0.9, height=0.8)
        + p9.facet_wrap("panel", scales="free")
    )
    return finish(
        plot, [design.model], (6.5, 5), x="element, in order", y="subject, in order of entry"
    )


def _attendance_over_time(design: Design, bound_terms: list[Any]) -> p9.ggplot:
    """A line for each subject who attended, with their attendances and their visits."""
    trial, tables = design.trial, []
    for bound in bound_terms:
        graph, history = bound.graph, bound.history
        group = np.array(graph.groups, dtype=object)[graph.group[history.element]]
        columns = {
            "code": history.subject,
            "time": history.time,
            "event": bound.term_name,
            "element": np.array(graph.labels, dtype=object)[history.element],
            "panel": f"{bound.term_name}: " + group if len(bound_terms) > 1 else "group " + group,
        }
        tables.append(pd.DataFrame(columns).iloc[np.lexsort((history.subject, history.element))])
    attended = pd.concat(tables, ignore_index=True)
    attended["entry"] = attended.groupby("panel")["code"].transform(
        lambda s: pd.factorize(s)[0] + 1
    )
    visits = pd.DataFrame({"code": trial.subject, "time": trial.time, "event": "outcome measured"})
    visits = attended[["code", "panel", "entry"]].drop_duplicates().merge(visits)
    table = in_order(in_order(pd.concat([attended, visits], ignore_index=True), "panel"), "event")
    table["subject"] = np.array(trial.subjects, dtype=object)[table.pop("code")]
    plot = (
        p9.ggplot(table, p9.aes("time", "entry", color="event", shape="event"))
        + p9.geom_point(size=1.1, stroke=0.3)
        + p9.facet_wrap("panel", scales="free_y")
    )
    labels: dict[str, Any] = {"x": Names(design.model).time, "y": "subject, in order of entry"}
    labels |= {"color": "", "shape": ""}
    return finish(plot, [design.model], (6.5, 5), len(bound_terms) + 1, trial.visits, **labels)
