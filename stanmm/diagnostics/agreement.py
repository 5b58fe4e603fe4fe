"""Whether the model's effects and means are those that the data show without it."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.diagnostics import causes
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.replicates import Replicates
from stanmm.errors import listing
from stanmm.trial.visits import shown

LEVEL = 0.01  # of each check, over all that it compares
LEAST_GAP_SD = 0.5  # in direct errors
MOST_ALLOWANCE = 1.5  # the most that a wide posterior can add to the direct error, as a factor
BATCHES = 8
DISAGREES = "The model disagrees with the direct estimate"


def limit(count: int, df: Array | float = np.inf) -> Array:
    """The two-sided t value that one of `count` comparisons passes with chance LEVEL."""
    return np.asarray(-special.stdtrit(np.minimum(df, 1e6), LEVEL / 2 / count))


def _beyond_chance(
    rows: pd.DataFrame, gap_sd: pd.Series, gap: pd.Series | None = None
) -> list[str]:
    """The comparisons that fail, the worst first."""
    excess = (rows["median"] - rows["direct"] if gap is None else gap).abs() / gap_sd
    excess /= limit(len(rows), rows["direct_df"].to_numpy())
    return [
        f"{row.what}: {row.median:.3g} against {row.direct:.3g} (SE {row.direct_se:.2g})"
        for row in rows.loc[excess[excess > 1].sort_values(ascending=False).index].itertuples()
    ]


def _allowed_sd(spread: Array, error: Array) -> Array:
    """The larger of two errors. A direct error can be too small by chance, when the outcome is
    skewed. But the posterior counts only up to a point, or a wide one would excuse any gap.
    """
    return np.clip(spread, error, MOST_ALLOWANCE * error)


def effects(evidence: Evidence) -> list[str]:
    """If the model is right, the variance of the gap between its estimate and the direct one is
    the difference of their variances (Hausman 1978). That difference is noisy, so it has a floor.
    """
    tables = evidence.effects.assign(ratio=False), evidence.further_effects
    rows = pd.concat([table for table in tables if len(table)], ignore_index=True)
    # Ratios are compared by their logarithms.
    ratio = rows["ratio"].astype(bool)
    model, direct = (rows[name].where(ratio, 1.0) for name in ("median", "direct"))
    gap = (rows["median"] - rows["direct"]).mask(ratio, np.log(model / direct))
    spread, error = rows["spread"] / model, rows["direct_se"] / direct
    floor = LEAST_GAP_SD * _allowed_sd(spread, error)
    gaps = _beyond_chance(rows, np.sqrt(np.maximum(error**2 - spread**2, floor**2)), gap)
    if not gaps:
        return []
    return [
        f"{DISAGREES} by more than chance allows: {listing(gaps, 3)}. "
        + causes.of_wrong_means(evidence)
    ]


def _missed_by_replicates(
    replicates: Replicates, cells: dict[str, tuple[Array, Array]]
) -> list[str]:
    """`cells` has the rows of each mean, and the replicates to compare it with."""
    found = []
    for what, (rows, values) in cells.items():
        rates = values[:, rows] / replicates.trials[rows]
        means = rates.mean(axis=1)
        influence = np.zeros(len(rows))
        influence[rows] = (rates[0] - means[0]) / rows.sum()
        # The median of batch means finds the replicates' mean, whatever a few wild draws give.
        batches = np.array_split(means[1:], min(BATCHES, len(means) - 1))
        expected = np.median([batch.mean() for batch in batches])
        if (error := replicates.error(influence)) > 0:
            excess = abs(expected - means[0]) / _allowed_sd(means[1:].std(), np.array(error))
            excess /= limit(len(cells), rows.sum() - 1)
            found.append(
                (excess, f"{what}: {expected:.3g} against {means[0]:.3g} (SE {error:.2g})")
            )
    return [text for excess, text in sorted(found, reverse=True) if excess > 1]


def _cells(evidence: Evidence) -> dict[str, tuple[Array, Array]]:
    """Each arm at each visit, and the arms together. New subjects stand for those who were seen
    only at the first visit, or if leaving has nothing to do with the outcome.
    """
    replicates, trial, found = evidence.replicates, evidence.trial, {}
    groups = {arm: replicates.arm == code for code, arm in enumerate(trial.arms)}
    groups |= {"all arms": replicates.arm >= 0} if len(groups) > 1 else {}
    for (name, members), (visit, time) in product(
        groups.items(), enumerate(np.unique(replicates.time))
    ):
        rows, selected = members & (replicates.visit == visit), replicates.selective and visit > 0
        if rows.sum() > 2 and (replicates.follows_subjects or not selected):
            values = replicates.fitted if selected else replicates.new
            found[f"{name} at {shown(round(time, 2), trial.visits)}"] = rows, values
    return found


def means(evidence: Evidence) -> list[str]:
    """A wrong curve or family can miss both arms alike, and leave their gap near the direct one.

    Where there is no direct estimate, the means that were seen are compared with replicates.
    """
    try:
        rows = evidence.means
        missed = _beyond_chance(rows, _allowed_sd(rows["spread"], rows["direct_se"]))
        against, count = "the direct estimate", len(rows)
    except NotMade:
        cells = _cells(evidence)
        missed = _missed_by_replicates(evidence.replicates, cells)
        against, count = "the observed value", len(cells)
    if not count:
        raise NotMade("too few outcomes differ within the arms to give their means an error")
    if not missed:
        return []
    return [
        f"The mean curve misses {against} of {len(missed)} of the arms' {count} means: "
        f"{listing(missed, 3)}. Wrong means can bias the effects and their intervals. "
        + causes.of_wrong_means(evidence)
    ]


EFFECTS = Check(
    "effect",
    f"each effect is as near its direct estimate as chance allows, at a level of {LEVEL:.0%}",
    effects,
)
MEANS = Check(
    "means",
    "each arm's mean at each visit is as near its direct estimate, or else the observed mean, as "
    f"chance allows, at a level of {LEVEL:.0%}",
    means,
)
