"""Whether a covariate was settled before the assignment, or follows from it.

The answer decides the effect. A baseline covariate is averaged over everyone, so the effect is
adjusted for it. A column that follows the assignment is averaged arm by arm, so whatever the
treatment does through it counts as part of the effect. The data do not always tell the two apart:
such a role is a default, not `known`, and `diagnostics.roles` asks the user where it matters.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from stanmm.trial.kinds import Kind, decided_kind, varies_within_subjects

CHANCE = 0.001  # a pattern rarer than this is not put down to the luck of randomisation
EQUAL_LEVEL = 0.05  # of the tests that arms are of equal size
NOTHING = re.compile(r"0|0\.0|no|none|never|false|no .*|not .*", re.IGNORECASE)


@dataclass(frozen=True)
class Role:
    """`known` says that the user or the design has settled the kind."""

    kind: Kind
    known: bool = True


def constant_arms(rows: pd.DataFrame, name: str) -> dict[int, object]:
    """The arms in which the column has a single value, with that value."""
    by_arm = rows.groupby("_arm")[name]
    return by_arm.first()[by_arm.nunique() == 1].to_dict()


def _traits_of(rows: pd.DataFrame, name: str, clusters: list[str]) -> list[str]:
    """The columns of clinics or therapists in each of which the column has one value."""
    return [c for c in clusters if rows.groupby(c)[name].nunique().max() == 1]


def _randomised_units(rows: pd.DataFrame, name: str, clusters: list[str]) -> pd.Series:
    """Each row's clinic, where clinics were randomised and the column is theirs, or its subject."""
    units = [rows["_id"]]
    for cluster in _traits_of(rows, name, clusters):
        if rows.groupby(cluster)["_arm"].nunique().max() == 1:
            units.append(("cluster " + rows[cluster]).fillna(rows["_id"]))
    return min(units, key=pd.Series.nunique)


def _confined(rows: pd.DataFrame, name: str, units: pd.Series) -> bool:
    """Whether a whole arm has one value, where randomising the units would hardly give that."""
    for arm, value in constant_arms(rows, name).items():
        same, size = (
            (rows[name] == value).groupby(units).all(),
            units[rows["_arm"] == arm].nunique(),
        )
        counts = np.array([same.sum(), len(same)]) + 1
        log_ways = special.gammaln(counts) - special.gammaln(counts - size)
        if log_ways[0] - log_ways[1] < np.log(CHANCE):
            return True
    return False


def _chance_if_equal(counts: np.ndarray) -> float:
    """Pearson's test that each row of counts is split equally among the cells that it uses."""
    used = counts > 0
    expected = counts.sum(axis=1, keepdims=True) / used.sum(axis=1, keepdims=True)
    statistic = (used * (counts - expected) ** 2 / expected).sum()
    return float(special.chdtrc(used.sum() - len(counts), statistic))


def chance_if_independent(counts: np.ndarray) -> float:
    """The p-value of Pearson's test of a two-way table."""
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2:
        return 1.0
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    df = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return float(special.chdtrc(df, ((counts - expected) ** 2 / expected).sum()))


def is_platform_cohort(rows: pd.DataFrame, name: str) -> bool:
    """Whether subjects were allocated equally within each level of the column, among the arms
    that were open then. Every level has controls, and the arms' totals are unequal.
    """
    subjects = rows.drop_duplicates("_subject")
    counts = pd.crosstab(subjects[name].astype(object), subjects["_arm"]).to_numpy()
    if not counts[:, 0].all() or ((counts > 0).sum(axis=1) < 2).any():
        return False
    overall = _chance_if_equal(counts.sum(axis=0, keepdims=True))
    return overall < EQUAL_LEVEL < _chance_if_equal(counts)


def in_parallel_arms(rows: pd.DataFrame, name: str, clusters: list[str]) -> Role:
    """The role where each subject has one arm. `clusters` names columns of clinics or groups."""
    if kind := decided_kind(rows, name):
        return Role(kind)
    if varies_within_subjects(rows, name):
        confined = _confined(rows, name, rows["_id"])
        return Role(Kind.ATTENDANCE if confined else Kind.LATER, known=confined)
    if rows["_arm"].nunique() == 1 or is_platform_cohort(rows, name):
        return Role(Kind.BASELINE)
    # What follows a treatment is absent from the reference arm, or is nothing in some other arm.
    without = [
        arm
        for arm, value in constant_arms(rows, name).items()
        if arm == 0 or NOTHING.fullmatch(str(value))
    ]
    follows = without and _confined(rows, name, _randomised_units(rows, name, clusters))
    return Role(Kind.ATTENDANCE if follows else Kind.BASELINE, known=False)


def _is_previous_arm(rows: pd.DataFrame, name: str) -> bool:
    """Whether the arm of the period before decides the column, among those who missed no visit."""
    seen = rows.groupby("_subject")["_arm"].transform("size")
    rows = rows[seen == seen.max()]
    before = rows.groupby("_subject")["_arm"].shift(fill_value=-1)
    return bool(rows[name].groupby(before).nunique().max() == 1)


def where_arms_vary(rows: pd.DataFrame, name: str, clusters: list[str]) -> Role:
    """The role in a crossover or a stepped wedge, with the same or new subjects in each period."""
    kind, varies = decided_kind(rows, name), varies_within_subjects(rows, name)
    if not varies and rows["_subject"].duplicated().any() and kind is not Kind.TIME:
        return Role(Kind.BASELINE)  # a crossover's sequence is fixed by arm and period, and more
    if kind in (Kind.ARM, Kind.TIME):
        return Role(kind)
    for cluster in _traits_of(rows, name, clusters):
        if rows.groupby(cluster)["_arm"].nunique().max() > 1:  # it stays when the arm changes
            return Role(Kind.BASELINE)
    returns = ((rows["_arm"] == 0) & (rows.groupby("_subject")["_arm"].diff() < 0)).any()
    if 0 in constant_arms(rows, name) and not returns:  # such as the time on treatment
        if varies or _confined(rows, name, rows["_id"]):
            return Role(Kind.ATTENDANCE)
        return Role(Kind.BASELINE, known=False)
    if varies and returns and _is_previous_arm(rows, name):
        return Role(Kind.EXTERNAL)  # carry-over, which this period's arm cannot affect
    if varies:
        return Role(Kind.LATER, known=False)
    # A clinic or its sequence, with the period, says which arm a row is in.
    cells = rows.groupby([name, "_time"], observed=True)["_arm"]
    return Role(Kind.BASELINE, known=cells.nunique().max() == 1 and cells.size().median() > 1)


def declared_baseline(rows: pd.DataFrame, name: str) -> Role:
    """The role of a column in `baseline_columns`: one that the assignment cannot affect."""
    if decided_kind(rows, name) is Kind.TIME:
        return Role(Kind.TIME)
    return Role(Kind.EXTERNAL if varies_within_subjects(rows, name) else Kind.BASELINE)
