"""Whether the effect's posterior SD is the error that the data show.

The posterior SD is compared with the direct error, in both directions. A formula that ties the
visits together is rightly more precise than the direct estimate, and some designs have no direct
estimate. So there is a second comparison, of like with like: the sandwich error of the formula's
least-squares effect, in the data and in replicates from the fit.
"""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.diagnostics import causes
from stanmm.diagnostics.agreement import DISAGREES, LEVEL, limit
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence, centre_and_spread, free_at_each_visit
from stanmm.diagnostics.replicates import Discrepancy
from stanmm.estimand.arms import pooled
from stanmm.estimand.contrasts import pairs
from stanmm.terms.columns import TOLERANCE
from stanmm.trial.visits import shown

TOO_NARROW, TOO_WIDE = 0.8, 1.5  # the posterior SD over the error
# With dropout or a skewed outcome, a right model can be well inside the direct error. So that error
# alone finds only a gross case, and the replicates find the rest.
FAR_TOO_NARROW = 0.6
TOO_WIDE_WITH_PATTERNS = 2.0
TOO_WIDE_WITH_ELEMENTS = 2.0  # an uncertain SD of clinics or groups rightly widens the posterior


def _against_direct(evidence: Evidence) -> pd.DataFrame:
    """The effects whose SD is too far from the direct error, for an error with so many degrees
    of freedom. The worst comes first.
    """
    design, rows = evidence.design, evidence.effects
    # The direct error of a ratio of two means is too rough to judge by.
    rows = rows[~rows["scale"].isin(list(design.family.ratios))]
    ratio, df = rows["spread"] / rows["direct_se"], rows["direct_df"]
    chance_above = special.chdtrc(df, df / np.maximum(ratio, 1e-9) ** 2)
    level = LEVEL / 2 / max(len(rows), 1)
    skewed = any(part.logged for part in design.parts) or design.family.traits.resists_outliers
    weighted = "_weight" in evidence.trial.frame
    like_for_like = free_at_each_visit(design) and not (design.carried or skewed or weighted)
    narrow = (ratio < FAR_TOO_NARROW) & (chance_above < level) & like_for_like
    widest = TOO_WIDE_WITH_ELEMENTS if design.elements else TOO_WIDE
    wide = (ratio > widest) & (1 - chance_above < level) & (not evidence.direct.clustering.ignored)
    if evidence.asked.elements != "new" and design.elements:  # whose luck is then left out
        narrow &= False
    return rows.loc[np.log(ratio[narrow | wide] + 1e-9).abs().sort_values(ascending=False).index]


def _least_squares_weights(evidence: Evidence, contrasts: Array) -> list[Array]:
    """The weights on the rows that estimate each of [contrast, column].

    A contrast is made within subjects or clinics where the design allows, as the model makes it.
    """
    replicates, links = evidence.replicates, evidence.direct.clustering.links
    norms = np.linalg.norm(replicates.columns, axis=0) + 1e-300
    root = np.sqrt(replicates.trials)
    columns, contrasts = replicates.columns / norms, contrasts / norms
    subject = evidence.trial.subject
    groups = [subject, *([links.kind[subject]] if links else [])]
    centred = [columns - pd.DataFrame(columns).groupby(g).transform("mean").values for g in groups]
    found: dict[int, Array] = {}
    for X in (*centred, columns):
        left, sizes, right = np.linalg.svd(X * root[:, None], full_matrices=False)
        kept = sizes > np.sqrt(TOLERANCE)
        along = contrasts @ right[kept].T
        rest = np.linalg.norm(contrasts - along @ right[kept], axis=1)
        for c in np.flatnonzero(rest < 1e-6 * np.linalg.norm(contrasts, axis=1)):
            found.setdefault(int(c), left[:, kept] @ (along[c] / sizes[kept]))
    return [found.get(c, np.zeros(len(root))) for c in range(len(contrasts))]


def _ratio_and_score(errors: Array, df: float) -> tuple[float, float]:
    """The replicates' typical error over the data's, which comes first, and their gap in SDs.

    The log of an error from few clinics has a long left tail. So a small error is judged by the
    cube root of its square, which is nearly normal (Wilson and Hilferty 1931).
    """
    logged = Discrepancy.of(np.log(errors + 1e-300), (2 * df) ** -0.5)
    shrinkage = special.exprel(2 / 3 * min(logged.gap, 0))
    return float(np.exp(-logged.gap)), float(logged.score * shrinkage)


def _against_replicates(evidence: Evidence) -> dict[tuple[str, float], float]:
    """For the effects whose error the model gets wrong: its error over that of the data."""
    design, trial, estimand = evidence.design, evidence.trial, evidence.estimand
    replicates, clustering = evidence.replicates, evidence.direct.clustering
    times = [time for time in estimand.times if time != estimand.change_from]
    times = list(dict.fromkeys([*times[:1], *times[len(times) // 2 :][:1], *times[-1:]]))
    if not times:
        raise NotMade("the model has no effect at the times asked for")
    needed = times + ([] if estimand.change_from is None else [estimand.change_from])
    people = np.arange(0, len(trial.y), 1 + len(trial.y) // 200)
    rows = trial.frame.iloc[np.tile(people, len(needed))]

    def mean_columns(arm: int) -> Array:
        """[time, column]: the formula's columns in an arm, or their changes, on average."""
        moved = trial.at(rows, np.repeat(needed, len(people)), arm)
        columns = np.hstack([fixed.matrix.on(moved) for fixed in design.fixed])
        means = columns.reshape(len(needed), len(people), -1).mean(axis=1)
        return means if estimand.change_from is None else means - means[-1]

    by_arm = [mean_columns(arm) for arm in range(len(trial.arms))]
    contrasts = {
        (name, time): (pooled(trial, one, by_arm) - (pooled(trial, other, by_arm) if other else 0))[
            t
        ]
        for name, (one, other) in pairs(design, estimand).items()
        for t, time in enumerate(times)
    }
    weights = _least_squares_weights(evidence, np.array(list(contrasts.values())))
    if not np.any(weights):
        raise NotMade("no fixed effect of the formula tells the arms apart")
    residuals, found = replicates.residuals(replicates.new / np.sqrt(replicates.trials)), {}
    for key, weight in zip(contrasts, weights, strict=True):
        influence = trial.by_subject(weight * residuals).T
        errors = clustering.error(influence)
        if errors[0] > 0 and np.median(errors[1:]) > 0:
            # With clinics the replicates keep the fitted ones, so their number adds no noise.
            df = clustering.degrees_of_freedom(influence[:, 0], by_subject=True)
            ratio, score = _ratio_and_score(errors, df)
            if abs(score) > limit(len(contrasts)) and not TOO_NARROW < ratio < TOO_WIDE:
                found[key] = ratio
    return found


def _consequence(evidence: Evidence, narrow: bool) -> str:
    cause = causes.of_wrong_errors(evidence, narrow)
    return f"so its interval is too {'narrow' if narrow else 'wide'}. {cause}"


def _beside_direct(evidence: Evidence, row: Any) -> str:
    return (
        f"{DISAGREES} on its precision: {row.what} has an SD of {row.spread:.2g}, against a direct "
        f"error of {row.direct_se:.2g}, " + _consequence(evidence, row.spread < row.direct_se)
    )


def _under_patterns(evidence: Evidence) -> list[str]:
    """Each pattern's course is carried on past its last visit, which can swamp the data."""
    rows = evidence.effects_at_random
    ratio = rows["spread"] / rows["direct_se"]
    return [
        f"{row.what} has an SD of {row.spread:.2g}, against a direct error of {row.direct_se:.2g} "
        "if dropout is at random. Likely cause: the pattern mixture extends each pattern's course "
        "beyond its last visit, which the data hardly determine (give [pattern_mixture] a simpler "
        "formula, or state the departure with delta)."
        for row in rows[(ratio == ratio.max()) & (ratio > TOO_WIDE_WITH_PATTERNS)].itertuples()
    ][:1]


def precision(evidence: Evidence) -> list[str]:
    if not pairs(evidence.design, evidence.estimand):
        raise NotMade("the model compares no arms")
    if evidence.design.patterns and (found := _under_patterns(evidence)):
        return found
    compared = False
    with contextlib.suppress(NotMade):
        for row in _against_direct(evidence).head(1).itertuples():
            return [_beside_direct(evidence, row)]
        compared = True
    try:
        ratios = _against_replicates(evidence)
    except NotMade:
        if not compared:
            raise
        return []
    if not ratios:
        return []
    (contrast, time), ratio = max(ratios.items(), key=lambda item: abs(np.log(item[1])))
    what = f"{contrast} at {shown(time, evidence.trial.visits)}"
    with contextlib.suppress(NotMade):  # the direct error is the plainer figure, where it agrees
        for row in evidence.effects.itertuples():
            shown_too = np.log(row.spread / row.direct_se + 1e-9) / np.log(ratio) > 0.7
            if row.what == f"{what} ({evidence.design.family.main})" and shown_too:
                return [_beside_direct(evidence, row)]
    estimand = replace(evidence.estimand, times=(time,), scales=(evidence.design.family.main,))
    drawn = evidence.fit._tables.contrast_draws(estimand)[contrast, time, estimand.scales[0]]
    spread = centre_and_spread(drawn)[1]
    return [
        f"The model disagrees with the data on its precision: {what} has an SD of {spread:.2g}, "
        f"where the scatter of the outcomes suggests about {spread / ratio:.2g}, "
        + _consequence(evidence, ratio < 1)
    ]


PRECISION = Check(
    "precision",
    f"each effect's SD is from {TOO_NARROW} to {TOO_WIDE} times the error that the data show, or "
    f"within chance of it at a level of {LEVEL:.0%}",
    precision,
)
