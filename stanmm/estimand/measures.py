"""Ways to compare two arms' margins: a difference, a ratio, an odds ratio, or in units of SD."""

import re
from itertools import accumulate

import numpy as np

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.estimand.definition import RESPONDERS, Estimand
from stanmm.model.design import Design

MEASURES = {
    "difference": "",
    "ratio": "ratio of arms: ",
    "odds_ratio": "odds ratio of arms: ",
    "standardised": "difference over the outcomes' SD within arms: ",
}
BASES = {"log": np.e, "log1p": np.e, "log2": 2.0, "log10": 10.0}
LOGARITHM = r"(?:np\.)?(log|log1p|log2|log10)\s*\("


def _without_names(text: str) -> str:
    """The same length of text, with each quoted name blanked so that its brackets do not count."""
    return re.sub(r"`[^`]*`", lambda name: "_" * len(name[0]), text)


def _argument(text: str, opening: str) -> tuple[re.Match[str], str] | None:
    """Where the whole text is one call that starts with the pattern `opening`, what is inside."""
    masked = _without_names(text)
    if not (call := re.match(opening, masked)):
        return None
    depths = list(accumulate((c in "({") - (c in ")}") for c in masked[call.end() - 1 :]))
    return (call, text[call.end() : -1].strip()) if 0 not in depths[:-1] else None


def logarithm_of(design: Design, scale: str) -> tuple[str, float] | None:
    """Where a margin is a mean of logarithms: what they are logarithms of, and their base."""
    text = design.trial.modelled
    if scale == "log":  # the lognormal family's predictor
        return text, np.e
    if scale == RESPONDERS or not (design.family.linear and design.model.options.transformed):
        return None
    while wrapped := _argument(text, r"I?\s*\(|\{"):
        text = wrapped[1]
    if not (found := _argument(text, LOGARITHM)):
        return None
    function, inside = found[0][1], found[1]
    return inside + " + 1" * (function == "log1p"), BASES[function]


def _within_arm_sd(design: Design, time: float) -> float:
    trial = design.trial
    visit = trial.schedule.visit_at(time) if trial.schedule else None
    if trial.schedule is None or visit is None:
        raise InputError(f"A standardised effect needs a planned visit, and {time:g} is none.")
    rows = trial.frame[trial.schedule.visit_of(trial.time) == visit]
    residual = rows["_y"] - rows.groupby("_arm")["_y"].transform("mean")
    return float(np.sqrt((residual**2).sum() / (len(rows) - rows["_arm"].nunique())))


def _ratio(design: Design, scale: str, one: Array, other: Array) -> Array:
    """Of means; or of geometric means, where the margins are means of logarithms.

    One mean logarithm over another would change with the unit of measurement.
    """
    if scale == RESPONDERS:
        return one / other
    if logged := logarithm_of(design, scale):
        return logged[1] ** (one - other)
    outcome = design.trial.modelled
    transformed = design.family.linear and design.model.options.transformed
    if transformed and re.search(rf"\b{LOGARITHM}", _without_names(outcome)):
        raise InputError(
            f'measure = "ratio" has no meaning for {outcome}, which is built from logarithms. '
            "For a ratio of geometric means, make the outcome one logarithm, as in log(y)."
        )
    if scale == "chance_higher":
        raise InputError("chance_higher already compares arms. Choose another scale for a ratio.")
    if scale.startswith("log_") or min(one.min(), other.min()) <= 0:
        raise InputError(f"A ratio needs means above zero, and the scale {scale!r} lacks them.")
    return one / other


def compared(design: Design, estimand: Estimand, scale: str, one: Array, other: Array) -> Array:
    """One arm's margins against another's, all [draw, time], by the estimand's measure."""
    measure = estimand.measure
    if measure == "difference":
        return one - other
    if estimand.change_from is not None:
        raise InputError(
            f'measure = "{measure}" compares levels, not changes. Remove change_from, or pass '
            "change_from=False."
        )
    if measure == "standardised":
        if not design.family.linear or scale == RESPONDERS:
            raise InputError('measure = "standardised" needs the means of family = "gaussian".')
        if design.censored:
            raise InputError(
                'measure = "standardised" divides by the SD of the recorded values, which '
                "censoring shrinks. Divide the effect by an SD of the true values yourself."
            )
        return (one - other) / [_within_arm_sd(design, time) for time in estimand.times]
    if measure == "odds_ratio":
        if not scale.startswith(("probability", RESPONDERS)):
            raise InputError(
                'measure = "odds_ratio" needs a scale of probability. Choose one from effects().'
            )
        return one / (1 - one) / (other / (1 - other))
    return _ratio(design, scale, one, other)
