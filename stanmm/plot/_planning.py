"""The chance of success against the size of a trial."""

import pandas as pd
import plotnine as p9

from stanmm.model.describe import SIMULATED
from stanmm.plot._style import COLOURS, GREY, finish, zero_line


def power_curve(
    smooth: pd.DataFrame, counted: pd.DataFrame, measure: str, target: float, subjects: int | None
) -> p9.ggplot:
    """`measure` names the column of `smooth` that is drawn: "power" or "assurance"."""
    plot = (
        p9.ggplot(smooth, p9.aes("subjects", measure))
        + zero_line(at=target)
        + p9.geom_ribbon(p9.aes(ymin="lower", ymax="upper"), fill=COLOURS[0], alpha=0.2)
        + p9.geom_line(color=COLOURS[0], size=0.8)
        + p9.geom_point(p9.aes(y="successes / trials", size="trials"), counted, color=GREY)
        + p9.scale_size_area(max_size=3)
        + p9.scale_y_continuous(limits=(0, 1))
    )
    if subjects is not None:
        plot = plot + zero_line(vertical=True, at=subjects)
    caption = (
        "The band is a 95% interval for Monte Carlo error. Points are the shares of trials that "
        f"succeeded.\n{SIMULATED}"
    )
    return finish(plot, [], x="Subjects in all arms", y=measure.capitalize(), caption=caption)
