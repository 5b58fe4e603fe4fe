"""Whether the effect in a crossover or a stepped wedge depends on what came before.

A model with one effect of the current arm is biased if the effect grows with the time on treatment
(Kenny et al. 2022), or carries over into the next period. The check adds that column to a
regression of the clinics' or subjects' mean residuals, with an effect for each of them and for
each period, so that it compares each only with itself.
"""

import numpy as np
import pandas as pd
from scipy import linalg

from stanmm.diagnostics.agreement import LEVEL, limit
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence
from stanmm.terms.columns import TOLERANCE, normalised
from stanmm.trial.kinds import Kind

FEWEST_DF = 4


def _units(evidence: Evidence) -> pd.Series:
    """The clinics, or else the subjects, that change arm and are in one arm in each period."""
    trial, visit = evidence.trial, evidence.replicates.visit
    rows = trial.frame
    clusters = sorted(
        (f"_label:{name}" for name in trial.labelled), key=lambda n: rows[n].nunique()
    )
    for name in [*clusters, "_id", *trial.of_kind(Kind.BASELINE)]:
        if (
            rows.groupby([name, visit], observed=True)["_arm"].nunique().max() == 1
            and rows.groupby(name, observed=True)["_arm"].nunique().max() > 1
        ):
            return rows[name]
    raise NotMade("the model has no subject or clinic that is seen in both arms")


def history(evidence: Evidence) -> list[str]:
    replicates, trial = evidence.replicates, evidence.trial
    keys = [pd.factorize(_units(evidence))[0], replicates.visit]
    residual = (trial.y - replicates.fitted[1:].mean(axis=0)) / replicates.trials
    table = np.column_stack([residual, replicates.arm, replicates.columns])
    cells = pd.DataFrame(table).groupby(keys).mean()
    treated = (cells[1] > 0).astype(float)
    stepped = not (treated.groupby(level=0).diff() < 0).any()
    past = treated.groupby(level=0).cumsum() if stepped else treated.groupby(level=0).shift()
    periods = pd.get_dummies(cells.index.get_level_values(1)).set_axis(cells.index).astype(float)
    table = pd.concat([cells[0], past.fillna(0), cells.iloc[:, 2:], periods], axis=1)
    within = table.to_numpy() - table.groupby(level=0).transform("mean").to_numpy()
    known = within[:, 2:][:, np.abs(within[:, 2:]).max(axis=0) > TOLERANCE]
    basis = linalg.orth(normalised(known), TOLERANCE)
    y, x = (within[:, :2] - basis @ (basis.T @ within[:, :2])).T
    df = len(cells) - cells.index.levshape[0] - basis.shape[1] - 1
    what = "time on treatment" if stepped else "carry-over"
    if x @ x < TOLERANCE or df < FEWEST_DF:
        raise NotMade(f"the {what} is in the formula, or this design cannot tell it from the rest")
    slope = x @ y / (x @ x)
    error = np.sqrt(((y - slope * x) ** 2).sum() / df / (x @ x))
    if abs(slope) <= limit(1, df) * error:
        return []
    found = f"{slope:.3g} (SE {error:.2g})"
    if stepped:
        return [
            f"The effect changes by about {found} with each period on treatment, which the model "
            "does not allow for, so its effect can be far from that at any time. Likely cause: "
            "time on treatment (add a column with the periods on treatment so far, 0 before the "
            "switch, to the formula)."
        ]
    return [
        f"Outcomes differ by about {found} in the period after one on treatment, which biases the "
        "effect. Likely cause: carry-over (add a column with the previous period's arm to the "
        "formula)."
    ]


HISTORY = Check(
    "time on treatment",
    "the outcome depends neither on the periods already spent on treatment nor on the previous "
    f"period's arm, at a level of {LEVEL:.0%}",
    history,
)
