"""Whether the effect in a crossover or a stepped wedge depends on what came before.

A model with one effect of the current arm is biased if the effect grows with the time on treatment
(Kenny et al. 2022) or the calendar, or carries over into the next period. The check adds each to a
regression of the clinics' or subjects' mean residuals, with an effect for each of them and for
each period, so that it compares each only with itself.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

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


class _Added(NamedTuple):
    """The F test of some added columns, and the first one's coefficient in words."""

    chance: float
    slope: str


def _added(cells: pd.DataFrame, columns: pd.DataFrame) -> _Added | None:
    """None if the formula has these columns already, or the design cannot tell them apart."""
    periods = pd.get_dummies(cells.index.get_level_values(1)).set_axis(cells.index).astype(float)
    table = pd.concat([cells[0], columns.astype(float), cells.iloc[:, 2:], periods], axis=1)
    within = table.to_numpy() - table.groupby(level=0).transform("mean").to_numpy()
    own, known = np.hsplit(within, [1 + columns.shape[1]])
    basis = linalg.orth(normalised(known[:, np.abs(known).max(axis=0) > TOLERANCE]), TOLERANCE)
    y, X = np.hsplit(own - basis @ (basis.T @ own), [1])
    rank = np.linalg.matrix_rank(X, np.sqrt(TOLERANCE))
    df = len(cells) - cells.index.levshape[0] - basis.shape[1] - rank
    if not rank or df < FEWEST_DF:
        return None
    solver = np.linalg.pinv(X, np.sqrt(TOLERANCE) / np.linalg.norm(X, 2))
    fitted = X @ solver @ y
    noise = ((y - fitted) ** 2).sum() / df + 1e-300
    error = np.sqrt(noise * solver[0] @ solver[0])
    chance = special.fdtrc(rank, df, (fitted**2).sum() / rank / noise)
    return _Added(float(chance), f"{(solver @ y).item(0):.3g} (SE {error:.2g})")


def _in_a_wedge(treated: pd.Series) -> dict[str, pd.DataFrame]:
    """Each warning, with the columns that test for it."""
    so_far = treated.groupby(level=0).cumsum()
    wrong = "which the model does not allow for, so its effect can be far from that at any time."
    return {
        f"The effect changes by about {{}} with each period on treatment, {wrong} Likely cause: "
        "time on treatment (add a column with the periods on treatment so far, 0 before the "
        "switch, to the formula).": so_far.to_frame(),
        f"The effect changes by about {{}} with each calendar period, {wrong} Likely cause: the "
        "effect changes over time (add a column with the period's number on treated rows, and 0 "
        "on the others, to the formula).": (treated * treated.index.get_level_values(1)).to_frame(),
        f"The effect changes unevenly with the periods on treatment, {wrong} Likely cause: time on "
        "treatment (make a column with the periods on treatment so far, 0 before the switch, and "
        "put it in the formula inside C(), in place of the arm).": pd.get_dummies(so_far),
    }


def _in_a_crossover(arm: pd.Series) -> dict[str, pd.DataFrame]:
    before = pd.get_dummies(arm.groupby(level=0).shift(fill_value=0)).iloc[:, 1:]
    return {
        "Outcomes depend on the arm of the period before, which biases the effect. Likely cause: "
        "carry-over (add a column with the previous period's arm to the formula, and list it in "
        "baseline_columns).": before
    }


def _between_sequences(evidence: Evidence) -> list[str]:
    """With two periods, carry-over shows only in the subjects' totals (Grizzle 1965)."""
    rows = evidence.trial.frame.assign(_rate=evidence.trial.y / evidence.replicates.trials)
    people = rows.groupby("_subject").filter(lambda own: own["_arm"].nunique() == 2 == len(own))
    people = people.groupby("_subject").agg(first=("_arm", "first"), total=("_rate", "sum"))
    totals = people.groupby("first")["total"]
    modelled = evidence.trial.of_kind(Kind.EXTERNAL)
    if (
        modelled
        or len(evidence.trial.arms) > 2
        or totals.ngroups < 2
        or totals.size().min() <= FEWEST_DF
    ):
        raise NotMade(
            "the carry-over is in the formula, or this design cannot tell it from the rest"
        )
    gap, error = totals.mean().diff().iloc[-1], np.linalg.norm(totals.sem())
    return [
        f"The subjects' totals over both periods differ between the sequences by {gap:.3g} (SE "
        f"{error:.2g}), which would bias the effect by half as much. Likely cause: carry-over "
        "(fit the first period alone, with keep in [data])."
    ] * bool(abs(gap) > limit(1, totals.size().min() - 1) * error)


def history(evidence: Evidence) -> list[str]:
    replicates, trial = evidence.replicates, evidence.trial
    keys = [pd.factorize(_units(evidence))[0], replicates.visit]
    residual = (trial.y - replicates.fitted[1:].mean(axis=0)) / replicates.trials
    table = np.column_stack([residual, replicates.arm, replicates.columns])
    cells = pd.DataFrame(table).groupby(keys).mean()
    treated = (cells[1] > 0).astype(float)
    stepped = not (treated.groupby(level=0).diff() < 0).any()
    tried = _in_a_wedge(treated) if stepped else _in_a_crossover(cells[1])
    tests = {text: test for text, columns in tried.items() if (test := _added(cells, columns))}
    if not tests and stepped:
        raise NotMade("time on treatment is in the formula, or this design cannot tell it apart")
    if not tests:
        return _between_sequences(evidence)
    text, test = min(tests.items(), key=lambda item: item[1].chance)
    return [text.format(test.slope)] * (test.chance < LEVEL / len(tests))


HISTORY = Check(
    "time on treatment",
    "the effect depends neither on the period nor on the periods already spent on treatment, and "
    f"does not carry over, at a level of {LEVEL:.0%}",
    history,
)
