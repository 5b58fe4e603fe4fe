"""Forest plots of a series of studies, and of one effect under several priors."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import plotnine as p9

from stanmm.errors import InputError, choose
from stanmm.model.names import Names
from stanmm.plot._style import finish, in_order, zero_line
from stanmm.staged.series import SHRINKAGE, Series


def _ranges(table: pd.DataFrame, row: str, colour: str, at: float | None = 0) -> p9.ggplot:
    """Horizontal intervals, with the first row at the top and any dashed line `at`."""
    rows = list(table[row].unique())
    table = in_order(table, colour)
    codes = table[colour].cat.codes
    shared = table.groupby(row)[colour].transform("nunique") > 1
    table["height"] = -table[row].map(rows.index) - 0.25 * (codes - codes.max() / 2) * shared
    return (
        p9.ggplot(table, p9.aes("mean", "height", color=colour))
        + ([] if at is None else [zero_line(vertical=True, at=at)])
        + p9.geom_segment(p9.aes(x="lower", xend="upper", yend="height"), size=0.7)
        + p9.geom_point(size=1.8)
        + p9.scale_y_continuous(breaks=[-i for i in range(len(rows))], labels=rows, expand=(0, 0.5))
    )


def forest(fit: Series, names: Sequence[str] | None = None, classical: bool = False) -> p9.ggplot:
    """Coefficients in each study, and pooled at each stage.

    Parameters
    ----------
    fit : StagedFit
        Under `hierarchical` pooling, the studies' estimates are shrunken, and marked so.
    names : list of str, optional
        By default, every coefficient but the intercepts.
    classical : bool
        Also draw the classical estimates.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.forest(staged, classical=True)
    """
    if not isinstance(fit, Series):
        raise InputError(
            "A forest plot needs a model with stages. Use plot.intervals for single fits."
        )
    known = list(fit.coefficient_draws())
    names = names or [name for name in known if not name.endswith("Intercept")] or known
    for name in names:
        choose("name", name, known)
    stages = fit.stages()
    pooled = stages["study"] == "pooled"
    alone = stages[~pooled].drop_duplicates(["study", "name"], keep="last")
    shrunken = fit._shrinks
    together = stages[pooled & (stages["stage"] > 1)]
    table = pd.concat(
        [
            alone.assign(
                row=alone["study"] + " (shrunken)" * shrunken,
                estimate="Bayesian" if classical else "one study",
            ),
            together.assign(
                row="pooled, stage " + together["stage"].astype(str),
                estimate="Bayesian" if classical else "pooled",
            ),
        ]
    )
    if classical and len(other := fit.classical()):  # some families have no classical estimate
        other = other.rename(columns={"classical": "mean", "classical_se": "sd"})
        other = other.assign(
            row=other["study"].replace("pooled", f"pooled, stage {len(fit.history)}"),
            estimate="classical",
            lower=other["mean"] - 1.96 * other["sd"],
            upper=other["mean"] + 1.96 * other["sd"],
        )
        order = [*(stage.study for stage in fit.history), "pooled"]
        table = pd.concat([table, other]).sort_values(
            "study", key=lambda s: s.map(order.index), kind="stable"
        )
    table = table[table["name"].isin(names)].reset_index(drop=True)
    table["name"] = pd.Categorical(table["name"], list(names))
    plot = _ranges(table, "row", "estimate") + p9.facet_wrap("name", ncol=3, scales="free_x")
    height = 1.1 + -(-len(names) // 3) * (0.7 + 0.22 * table["row"].nunique())
    labels: dict[str, Any] = {"x": "coefficient, with its 95% interval", "y": "", "color": ""}
    labels |= {"caption": SHRINKAGE} if shrunken else {}
    labels["titles"] = Names.of(fit).term
    return finish(plot, [fit.model], (7.5, min(height, 24)), table["estimate"].nunique(), **labels)


def sensitivity(fit: Any, name: str, expected: float) -> p9.ggplot:
    """One coefficient under vague, sceptical and enthusiastic priors, and classically.

    Parameters
    ----------
    fit : Fit or StagedFit
    name, expected
        As in `Fit.sensitivity`.

    Returns
    -------
    plotnine.ggplot
        Its `data` holds the numbers drawn.

    Examples
    --------
    >>> sm.plot.sensitivity(staged, "peer:visit", expected=-1.5)
    """
    table = fit.sensitivity(name, expected).reset_index().assign(estimate="all")
    plot = _ranges(table, "prior", "estimate")
    x = f"{Names.of(fit).term(name)}, with its 95% interval"
    return finish(plot, [fit.model], (6, 2.4), 1, x=x, y="")
