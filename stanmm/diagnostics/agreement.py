"""Whether the model's effects and curves agree with the direct estimates, and if not, why."""

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.direct.estimate import Direct
from stanmm.errors import listing
from stanmm.estimand.population import elements_of
from stanmm.estimand.words import shares_weights
from stanmm.model.design import Design
from stanmm.terms.columns import in_span
from stanmm.terms.smooth import Smooth
from stanmm.trial.kinds import Kind
from stanmm.trial.visits import shown

LEVEL = 0.05
CURVE_LEVEL = 0.01
LEAST_GAP_SD = 0.5
TOO_NARROW = 0.7
DISAGREES = "The model disagrees with the direct estimate"


def _free_at_each_visit(design: Design) -> bool:
    """Whether the formula lets each arm have its own mean at each visit."""
    trial = design.trial
    assert trial.schedule is not None
    cell = trial.schedule.visit_of(trial.time) * len(trial.arms) + trial.arm[trial.subject]
    cells = pd.get_dummies(cell).to_numpy(float)
    return all(in_span(cells, fixed.X).all() for fixed in design.fixed)


def _likely_cause(design: Design, elements: str | None) -> str:
    trial, options = design.trial, design.model.options
    clock, later = trial.layout.time, trial.of_kind(Kind.LATER)
    smoothed, incomplete = bool(design.terms_of(Smooth)), np.isnan(trial.by_visit(trial.y)).any()
    weighted = options.bootstrap and options.corrected is not False
    joint = design.residuals and design.residuals.correlated
    tied = design.effects or design.paths or joint or weighted
    candidates = {
        'the arms share their cluster weights (set weights = "by_arm")': shares_weights(design),
        'the margin sets the elements to zero (set elements = "new")': design.elements
        and elements_of(design, elements) == "zero",
        "the elements have no mean (set mean = true)": any(f.lacking_means for f in design.fixed),
        f"the model adjusts for {listing(later)}, which changes after baseline": later,
        "dropout depends on earlier outcomes, which this model does not allow for": incomplete
        and not tied,
        "the earlier studies pull the effect": design.carried,
        "the effect of attendance depends on a covariate that goes with it": trial.of_kind(
            Kind.BASELINE
        )
        and trial.of_kind(Kind.ATTENDANCE),
        "the priors on the coefficients pull the effect": options.coefficients,
        "the amounts' upper tail is not lognormal, or differs by arm": any(
            getattr(part, "logged", False) for part in design.parts
        ),
        "the smoothing flattens the curve there": smoothed,
        f"the formula's course over time does not fit (try {trial.layout.arm} * C({clock}))": not (
            smoothed or _free_at_each_visit(design)
        ),
    }
    found = [text for text, applies in candidates.items() if applies]
    found.append(
        "the outcome's distribution, or its spread or correlation by arm and visit, is not the "
        "model's (look at plot.check and for outliers)"
    )
    return f"Likely cause: {'; or '.join(found[:3])}."


def too_narrow(design: Design, effects: pd.DataFrame, elements: str | None = None) -> list[str]:
    """A warning where clinics or groups differ more at the last visit than the model lets them.

    A model with a common baseline is rightly narrower than the direct estimate, and is not tested.
    """
    trial, rows = design.trial, effects[effects["direct_se"] > 0]
    if rows.empty or not design.elements or elements_of(design, elements) != "new":
        return []
    assert trial.schedule is not None
    arms = np.eye(len(trial.arms))[trial.frame["_arm"]]
    rows = rows[
        (rows["time"] >= trial.schedule.low[-1]) & (rows["sd"] < TOO_NARROW * rows["direct_se"])
    ]
    if rows.empty or not all(in_span(arms, fixed.X).all() for fixed in design.fixed):
        return []
    row, terms = rows.iloc[0], listing(dict.fromkeys(bound.term_name for bound in design.elements))
    when = shown(row["time"], trial.visits)
    cause = f"the effects of {terms} change over time or differ by arm (add that to its formula)"
    if all(len(bound.uses) > 1 for bound in design.elements):
        cause = f"the effects of {terms} differ in a way that its formula leaves out"
    return [
        f"{DISAGREES} on its precision: {row['contrast']} at {when} has an SD of "
        f"{row['sd']:.2g}, against an error of {row['direct_se']:.2g}. Likely cause: {cause}; "
        "or, where there are few of them, the direct error is too large by chance."
    ]


def disagreement(design: Design, effects: pd.DataFrame, elements: str | None = None) -> list[str]:
    """A warning where the gap is too wide for two estimates from the same data.

    If the model is right, the gap's variance is the difference of theirs (Hausman). That
    difference is noisy, so the gap's SD is taken as at least half of the larger error. A pattern
    mixture does not assume what the direct estimate does, and is not tested.
    """
    rows = effects[effects["direct_se"] > 0]
    if rows.empty or design.patterns:
        return []
    spread = np.minimum(rows["sd"], (rows["upper"] - rows["lower"]) / 3.5)
    variance = np.maximum(
        rows["direct_se"] ** 2 - spread**2,
        (LEAST_GAP_SD * np.maximum(rows["direct_se"], spread)) ** 2,
    )
    variance += spread**2 / rows["ess_bulk"].fillna(np.inf)
    score = (rows["median"] - rows["direct"]).abs() / np.sqrt(variance)
    apart = rows.loc[score[score > -special.ndtri(LEVEL / 2 / len(rows))].nlargest(len(rows)).index]
    if apart.empty:
        return []
    gaps = (
        f"{r.contrast} at {shown(r.time, design.trial.visits)} ({r.scale}): {r.median:.3g} against "
        f"{r.direct:.3g} (SE {r.direct_se:.2g})"
        for r in apart.itertuples()
    )
    return [
        f"{DISAGREES} by more than chance allows: {listing(gaps, 3)}. "
        + _likely_cause(design, elements)
    ]


def wrong_course(direct: Direct, times: list[float], margins: Array) -> list[str]:
    """A warning where the formula's curve misses the arms' means, though their gaps may agree.

    `margins` is [draw, arm, time] on the family's main scale. The direct means allow for dropout
    at random, which the observed ones do not. Models that may rightly differ are not tested.
    """
    design = direct.design
    trial, reporting = design.trial, design.model.reporting
    at_zero = design.elements and elements_of(design) == "zero"
    otherwise = design.patterns or design.carried or at_zero or not reporting.at_random
    if otherwise or not trial.schedule or design.terms_of(Smooth) or _free_at_each_visit(design):
        return []
    lower, median, upper = np.quantile(margins, [0.025, 0.5, 0.975], axis=0)
    found = []
    for a, t in np.ndindex(median.shape):
        mean, error = direct.level(a, times[t], design.family.main)
        if error > 0:
            spread = max(error, (upper[a, t] - lower[a, t]) / 3.92)
            where = f"{trial.arms[a]} at {shown(times[t], trial.visits)}"
            text = f"{where}: {median[a, t]:.3g} against {mean:.3g} (SE {error:.2g})"
            found.append((abs(median[a, t] - mean) / spread, text))
    limit = -special.ndtri(CURVE_LEVEL / 2 / median.size)
    missed = [text for score, text in sorted(found, reverse=True) if score > limit]
    if not missed:
        return []
    return [
        f"The mean curve misses the direct estimate of {len(missed)} of the arms' {len(found)} "
        f"means: {listing(missed, 3)}. A wrong curve can bias the effects and their intervals. "
        + _likely_cause(design, None)
    ]
