"""The effect, as outcomes after dropout shift."""

from collections.abc import Sequence
from typing import Any

import plotnine as p9

from stanmm.errors import InputError
from stanmm.model.names import Names
from stanmm.plot._style import COLOURS, bands, finish, in_order, zero_line
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.summary import with_subgroups_in


def tipping_point(
    fit: Posterior,
    time: float | str | None = None,
    deltas: Sequence[float] | None = None,
    *,
    reference_deltas: Sequence[float] | None = None,
    **options: Any,
) -> p9.ggplot:
    """The effect as outcomes after dropout shift, with a line where its interval reaches zero.

    Parameters
    ----------
    fit : Fit
        Each contrast and subgroup gets a panel.
    time, deltas : optional
        As in `Fit.tipping_point`.
    reference_deltas : list of float, optional
        Shifts of the reference arm. The plot is then a grid, shaded where the interval holds zero.
    **options
        Other keywords of `Fit.tipping_point`, such as `dropout` and `variance`.

    Returns
    -------
    plotnine.ggplot

    Examples
    --------
    >>> sm.plot.tipping_point(fit, dropout="jump_to_reference")
    """
    if not isinstance(fit, Posterior):
        raise InputError("A staged fit has no tipping point, since delta cannot go with [stages].")
    table = fit.tipping_point(time, deltas, reference_deltas=reference_deltas, **options)
    by, start = (options.get(name) for name in ("by", "change_from"))
    by = fit.model.reporting.by if by is None else by or None
    start = fit.model.reporting.change_from if start is None else start
    names = Names.of(fit)
    table = in_order(with_subgroups_in(table, "contrast", by, by and names.column(by)), "contrast")
    what, *how = table["estimand"].iloc[0].split("; ")
    at = names.at(table["time"].iloc[0])
    change = "the change in " * (start is not None and start is not False)
    outcome = "responders" if "responders (" in what else names.outcome
    effect = f"difference in {change}{outcome} at {at}"
    notes = [words for words in how if words.startswith(("after dropout", "the shift"))]
    notes = [words.replace("after dropout:", "the shift is added to:") for words in notes]
    notes += [f"intervals use the {words}" for words in how if "variance" in words]
    caption = "".join(f"\n{words[0].upper()}{words[1:]}." for words in notes)
    link = "" if fit.design.family.linear else " on the link scale"
    x = f"shift after dropout{link}, outside the reference arm"
    if reference_deltas is not None:
        holds = (table["lower"] <= 0) & (table["upper"] >= 0)
        table["95% interval"] = holds.map({False: "excludes zero", True: "holds zero"})
        table["label"] = table["mean"].map("{:.2g}".format)
        steps = table.assign(
            across=table["delta"].map("{:.3g}".format),
            up=table["reference_delta"].map("{:.3g}".format),
        )
        steps = in_order(
            in_order(steps.sort_values("delta"), "across").sort_values("reference_delta"), "up"
        )
        plot = (
            p9.ggplot(steps, p9.aes("across", "up", fill="95% interval", label="label"))
            + p9.geom_tile(color="white", alpha=0.45)
            + p9.geom_text(size=6)
            + p9.facet_wrap("contrast", ncol=1)
        )
        size = (7.5, 1.8 + 0.35 * len(reference_deltas) * table["contrast"].nunique())
        caption = f"Each cell has the {effect}.{caption}"
        finished = finish(
            plot, [fit.model], size, 2, x=x, y="shift in the reference arm", caption=caption
        )
        return finished + p9.theme(axis_text_x=p9.element_text(rotation=90))
    marks = table.drop_duplicates("contrast").dropna(subset="tipping_delta")
    plot = (
        p9.ggplot(table, p9.aes("delta", "mean", ymin="lower", ymax="upper"))
        + zero_line()
        + p9.geom_ribbon(alpha=0.2, fill=COLOURS[0])
        + p9.geom_line(color=COLOURS[0])
        + p9.geom_vline(p9.aes(xintercept="tipping_delta"), marks, linetype="dashed")
        + p9.facet_wrap("contrast")
    )
    return finish(plot, [fit.model], (6.5, 3.8), 1, x=x, y=effect, caption=bands(table) + caption)
