"""The effect, as outcomes after dropout shift."""

from collections.abc import Sequence

import plotnine as p9

from stanmm.errors import InputError
from stanmm.plot._style import BANDS, COLOURS, finish, in_order, zero_line
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.summary import with_subgroups_in
from stanmm.trial.visits import shown


def tipping_point(
    fit: Posterior,
    time: float | str | None = None,
    deltas: Sequence[float] | None = None,
    *,
    dropout: str | None = None,
) -> p9.ggplot:
    """The effect as outcomes after dropout shift, with a line where its interval reaches zero.

    Parameters
    ----------
    fit : Fit
        A Gaussian fit. Each contrast and subgroup gets a panel.
    time, deltas, dropout : optional
        As in `Fit.tipping_point`.

    Returns
    -------
    plotnine.ggplot

    Examples
    --------
    >>> sm.plot.tipping_point(fit, dropout="jump_to_reference")
    """
    if not isinstance(fit, Posterior):
        raise InputError("A staged fit has no tipping point, since delta cannot go with [stages].")
    table, reporting = fit.tipping_point(time, deltas, dropout=dropout), fit.model.reporting
    table = in_order(with_subgroups_in(table, "contrast", reporting.by), "contrast")
    strategy = (dropout or reporting.dropout).replace("_", " ")
    change = "the change in " * (reporting.change_from is not None)
    marks = table.drop_duplicates("contrast").dropna(subset="tipping_delta")
    plot = (
        p9.ggplot(table, p9.aes("delta", "mean", ymin="lower", ymax="upper"))
        + zero_line()
        + p9.geom_ribbon(alpha=0.2, fill=COLOURS[0])
        + p9.geom_line(color=COLOURS[0])
        + p9.geom_vline(p9.aes(xintercept="tipping_delta"), marks, linetype="dashed")
        + p9.facet_wrap("contrast")
    )
    when = table["time"].iloc[0]
    at = when if isinstance(when, str) else f"{fit.model.layout.time} {shown(when)}"
    return finish(
        plot,
        [fit.model],
        (6.5, 3.8),
        1,
        x="shift after dropout, outside the reference arm",
        y=f"difference in {change}{fit.model.options.modelled} at {at}",
        caption=BANDS + f"\nThe shift is added to: {strategy}." * (strategy != "mar"),
    )
