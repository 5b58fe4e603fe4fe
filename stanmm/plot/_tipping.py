"""The effect, as outcomes after dropout shift."""

from collections.abc import Sequence

import plotnine as p9

from stanmm.plot._style import BANDS, COLOURS, finish, in_order, zero_line
from stanmm.posterior.posterior import Posterior
from stanmm.trial.visits import shown


def tipping_point(
    fit: Posterior, time: float | str | None = None, deltas: Sequence[float] | None = None
) -> p9.ggplot:
    """`fit.tipping_point()`, with a dashed line where the interval reaches zero."""
    table = in_order(fit.tipping_point(time, deltas), "contrast")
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
        y=f"difference in {fit.model.options.modelled} at {at}",
        caption=BANDS,
    )
