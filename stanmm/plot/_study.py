"""The results of a simulation study."""

import pandas as pd
import plotnine as p9

from stanmm.model.describe import SIMULATED
from stanmm.plot._style import GREY, finish, in_order
from stanmm.posterior.study_results import StudyResults

MEASURES = ("bias", "coverage", "power")


def study(results: StudyResults) -> p9.ggplot:
    """Bias, coverage and power by scenario and model, with two Monte Carlo errors each way.

    Parameters
    ----------
    results : StudyResults
        What `simulation_study` returned.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.study(results)
    """
    wide = results.table()
    table = pd.concat(
        wide[["scenario", "model", "name"]].assign(
            measure=m, value=wide[m], mcse=wide[f"{m}_mcse"].fillna(0)
        )
        for m in MEASURES
    )
    table = in_order(table.reset_index(drop=True), "scenario", "model", "name", "measure")
    ideal = pd.DataFrame({"measure": pd.Categorical(MEASURES[:2], MEASURES), "value": [0, 0.95]})
    plot = (
        p9.ggplot(table, p9.aes("scenario", "value", color="model"))
        + p9.geom_hline(p9.aes(yintercept="value"), ideal, color=GREY, linetype="dashed", size=0.4)
        + p9.geom_pointrange(
            p9.aes(ymin="value - 2 * mcse", ymax="value + 2 * mcse"),
            position=p9.position_dodge(0.7),
            size=0.35,
        )
        + p9.facet_grid("measure", "name", scales="free_y")
    )
    return finish(plot, [], (7.5, 6), table["model"].nunique(), y="", caption=SIMULATED)
