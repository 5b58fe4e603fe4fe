"""Whether the effect's posterior SD is the error that the data show.

The posterior SD is compared with the direct error, in both directions. A formula that ties the
visits together is rightly more precise than the direct estimate, and some designs have no direct
estimate. So there is a second comparison, of like with like: the sandwich error of the formula's
least-squares effect, in the data and in replicates from the fit.
"""

import functools

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.diagnostics import causes
from stanmm.diagnostics.agreement import DISAGREES, LEVEL, limit
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence, centre_and_spread, free_at_each_visit
from stanmm.diagnostics.replicates import Discrepancy
from stanmm.estimand.contrasts import pairs
from stanmm.terms.columns import TOLERANCE
from stanmm.trial.visits import shown

TOO_NARROW, TOO_WIDE = 0.8, 1.5  # the posterior SD over the error
TOO_WIDE_WITH_ELEMENTS = 2.0  # an uncertain SD of clinics or groups rightly widens the posterior


def _against_direct(evidence: Evidence) -> pd.DataFrame:
    """The effects whose SD is too far from the direct error, for an error with so many degrees
    of freedom. The worst comes first.
    """
    design, rows = evidence.design, evidence.effects
    ratio, df = rows["spread"] / rows["direct_se"], rows["direct_df"]
    chance_above = special.chdtrc(df, df / np.maximum(ratio, 1e-9) ** 2)
    level = LEVEL / 2 / len(rows)
    like_for_like = free_at_each_visit(design) and not design.carried
    narrow = (ratio < TOO_NARROW) & (chance_above < level) & like_for_like
    widest = TOO_WIDE_WITH_ELEMENTS if design.elements else TOO_WIDE
    wide = (ratio > widest) & (1 - chance_above < level) & (not evidence.direct.clustering.ignored)
    if evidence.asked.elements != "new" and design.elements:  # whose luck is then left out
        narrow &= False
    rows = rows.assign(ratio=ratio)[narrow | wide]
    return rows.iloc[np.argsort(-np.abs(np.log(rows["ratio"].to_numpy() + 1e-9)))]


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


def _against_replicates(evidence: Evidence) -> dict[tuple[str, float], float]:
    """For the effects whose error the model understates: its error over that of the data."""
    design, trial, estimand = evidence.design, evidence.trial, evidence.estimand
    replicates, clustering = evidence.replicates, evidence.direct.clustering
    people = trial.frame.iloc[:: 1 + len(trial.y) // 500]

    @functools.cache
    def mean_columns(arm: int | None, time: float | None) -> Array | float:
        if arm is None or time is None:
            return 0.0
        rows = trial.at(people, time, arm)
        return np.hstack([fixed.matrix.on(rows).mean(axis=0) for fixed in design.fixed])

    def change(arm: int | None, time: float) -> Array | float:
        return mean_columns(arm, time) - mean_columns(arm, estimand.change_from)

    times = [time for time in estimand.times if time != estimand.change_from]
    contrasts = {
        (name, time): change(one, time) - change(other, time)
        for name, (one, other) in pairs(design, estimand).items()
        for time in dict.fromkeys([*times[:1], *times[len(times) // 2 :][:1], *times[-1:]])
    }
    if not contrasts:
        raise NotMade("the model has no effect at the times asked for")
    weights = _least_squares_weights(evidence, np.array(list(contrasts.values())))
    residuals, found = replicates.residuals(replicates.new / np.sqrt(replicates.trials)), {}
    for key, weight in zip(contrasts, weights, strict=True):
        influence = trial.by_subject(weight * residuals).T
        errors = clustering.error(influence)
        if errors[0] > 0 and np.median(errors[1:]) > 0:
            # With clinics the replicates keep the fitted ones, so their number adds no noise.
            df = clustering.degrees_of_freedom(influence[:, 0], by_subject=True)
            logged = Discrepancy.of(np.log(errors + 1e-300), (2 * df) ** -0.5)
            if logged.score > limit(len(contrasts)) and np.exp(-logged.gap) < TOO_NARROW:
                found[key] = float(np.exp(-logged.gap))
    return found


def precision(evidence: Evidence) -> list[str]:
    if not pairs(evidence.design, evidence.estimand):
        raise NotMade("the model compares no arms")
    simulates = evidence.design.family.has_likelihood
    try:
        failed = _against_direct(evidence)
    except NotMade:
        if not simulates:
            raise
        failed = pd.DataFrame()
    for row in failed.head(1).itertuples():
        return [
            f"{DISAGREES} on its precision: {row.what} has an SD of {row.spread:.2g}, against a "
            f"direct error of {row.direct_se:.2g}, so its interval is too "
            f"{'narrow' if row.ratio < 1 else 'wide'}. "
            + causes.of_wrong_errors(evidence, row.ratio < 1)
        ]
    if not simulates or not (ratios := _against_replicates(evidence)):
        return []
    contrast, time = min(ratios, key=ratios.__getitem__)
    drawn = evidence.fit._tables.contrast_draws(evidence.estimand)
    scale = evidence.design.family.main
    spread = centre_and_spread(drawn.get((contrast, time, scale), next(iter(drawn.values()))))[1]
    return [
        f"The model disagrees with the data on its precision: {contrast} at "
        f"{shown(time, evidence.trial.visits)} has an SD of {spread:.2g}, where the scatter of "
        f"the outcomes suggests about {spread / ratios[contrast, time]:.2g}, so its interval is "
        "too narrow. " + causes.of_wrong_errors(evidence, too_narrow=True)
    ]


PRECISION = Check(
    "precision",
    f"each effect's SD is from {TOO_NARROW} to {TOO_WIDE} times the error that the data show "
    f"({TOO_WIDE_WITH_ELEMENTS:g} with clinics or groups), or is within chance of it",
    precision,
)
