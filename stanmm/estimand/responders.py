"""The share of responders, worked out from the fitted distribution of a continuous outcome."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, listing
from stanmm.estimand.definition import Responder
from stanmm.estimand.dropout import planned_visits
from stanmm.estimand.population import same_at_all_times
from stanmm.estimand.predictor import PopulationPredictor, summed
from stanmm.model.design import Design
from stanmm.model.options import responder_rule
from stanmm.trial.kinds import Kind
from stanmm.trial.trial import Trial
from stanmm.trial.visits import as_times, shown

OF_BASELINE = re.compile(r"base|(?<![a-z])(bl|pre)(?![a-z])", re.IGNORECASE)
OF_CHANGE = re.compile(r"change|chg|diff|delta", re.IGNORECASE)
TIE = 1e-9  # so that a fall of exactly 35% is one, whatever the rounding


def _baseline(trial: Trial, given: Any) -> tuple[str | None, float | None]:
    """The covariate, or else the visit, that a fall or a rise is counted from."""
    assert trial.schedule is not None
    numbers = [name for name in trial.of_kind(Kind.BASELINE) if name not in trial.categories]
    numbers = [name for name in numbers if name not in trial.gaps.indicators.values()]
    if given is None:
        first = float(trial.schedule.times[0])
        is_start = OF_BASELINE.search(shown(first, trial.visits)) if trial.visits else first == 0
        found: list[Any] = [name for name in numbers if OF_BASELINE.search(name)]
        found += [first] * bool(is_start and len(trial.schedule.times) > 1)
        if len(found) != 1:
            raise InputError(
                "responder needs to know the baseline. Add baseline = a covariate of the formula "
                f"({listing(numbers) or 'it has none'}), or the time of the baseline visit."
            )
        given = found[0]
    if isinstance(given, str) and given not in trial.visits:
        if not (names := [name for name in trial.aliases(given) if name in numbers]):
            raise InputError(
                f"responder: baseline = {given!r} should be a visit, or a baseline covariate of "
                f"the formula that is a number ({listing(numbers) or 'it has none'})."
            )
        if names[0] in trial.gaps.fills:
            raise InputError(
                f"responder: some subjects lack {given}, so their change is not known. Set "
                'missing_covariates = "drop", or model the baseline as the first visit.'
            )
        return names[0], None
    (visit,) = planned_visits(trial, as_times(trial.visits, given))
    return None, float(trial.schedule.times[visit])


def _is_change(trial: Trial, column: str, given: str | None) -> bool:
    """Whether the outcome is already the change from the covariate, and not a level."""
    named = bool(OF_CHANGE.search(trial.outcome))
    signed = bool(np.median(trial.y) < trial.frame[column].min() and trial.y.min() < 0)
    if given is None and named != signed:
        raise InputError(
            f"responder: {trial.outcome} may be a level, or already the change from {column}. Add "
            'outcome = "level" or outcome = "change".'
        )
    return named if given is None else given == "change"


def responder_of(design: Design, setting: Mapping[str, Any]) -> Responder:
    """From a table such as `{ fall = "50%" }`."""
    trial, (kind, size, percent) = design.trial, responder_rule(setting)
    if trial.schedule is None or design.other_studies:
        raise InputError("responder needs planned visits, and cannot go with [stages].")
    if design.censored:
        raise InputError(
            "responder cannot go with censored, since a recorded value and the true one can lie "
            'on either side of its line. Code the response as 0 or 1, with family = "bernoulli".'
        )
    lower = kind in ("below", "fall")
    if kind in ("below", "above"):
        return Responder(lower, False, size, f"{trial.modelled} {kind} {size:g}")
    if design.model.options.transformed:
        raise InputError(
            f"responder: a {kind} needs the outcome as it was measured, not {trial.modelled}. For "
            'a logged outcome use family = "lognormal"; otherwise use below or above.'
        )
    column, visit = _baseline(trial, setting.get("baseline"))
    if visit is not None and (trial.layout.arm_varies or trial.cross_sectional):
        raise InputError(
            f"responder: a {kind} from a visit needs the same people, in the same arm, at each "
            "visit. Use below or above, or a covariate as the baseline."
        )
    if visit is not None and setting.get("outcome") == "change":
        raise InputError('responder: outcome = "change" needs a covariate as the baseline.')
    change = column is not None and _is_change(trial, column, setting.get("outcome"))
    if percent and (trial.frame[column].min() if column else trial.y.min()) < 0:
        raise InputError(
            f"responder: a {kind} of {size:g}% needs scores that are never negative. Give a "
            "number of points."
        )
    signed = -size if lower else size
    start = column or f"{trial.layout.time} {shown(visit or 0.0, trial.visits)}"
    words = f"a {kind} of {size:g}{'%' * percent} or more from {start}"
    words += f", where {trial.outcome} is that change" if change else f" in {trial.outcome}"
    slope = (not change) + signed / 100 * percent
    return Responder(lower, True, signed * (not percent), words, slope, column, visit)


def check_from_the_model(design: Design, responder: Responder, elements: str) -> None:
    """Refuse a model whose share of responders has no closed form."""
    instead = 'Use variance = "rubin", which counts the responders in imputed trials.'
    part, *others = design.parts
    if others or not part.integrable:
        raise InputError(f"responder needs a normal or lognormal outcome. {instead}")
    if "_weight" in design.trial.frame:
        raise InputError(f"responder has no one spread to use where rows have weights. {instead}")
    if responder.visit is not None and not same_at_all_times(design, elements):
        raise InputError(
            "responder cannot follow a subject from the baseline visit where their covariates or "
            f"sessions change. {instead}"
        )
    if responder.visit is not None and part.logged and responder.offset:
        raise InputError(f"A lognormal outcome's fall or rise must be a percentage. {instead}")


def responded(trial: Trial, responder: Responder, outcomes: Array) -> Array:
    """1 or 0 for each of [..., subject, planned visit], and NaN where it is not known."""
    start: Any = 0.0
    if responder.column:
        known = pd.concat([trial.frame, trial.scheduled]).groupby("_subject")[responder.column]
        start = known.first().to_numpy()[:, None]
    elif responder.visit is not None:
        start = outcomes[..., planned_visits(trial, [responder.visit])]
    past = (outcomes - responder.offset - responder.slope * start) * (-1 if responder.lower else 1)
    passed = past > (-TIE if responder.inclusive else TIE)
    if responder.inclusive and not responder.offset:  # staying at zero is no change in per cent
        passed &= (outcomes != 0) | (start != 0)
    return np.where(np.isnan(past), np.nan, passed)


def _line(trial: Trial, responder: Responder, rows: pd.DataFrame) -> Array:
    """[row]: the line that the outcome, less any share of its own baseline, must pass.

    Whole-number scores are taken as rounded from the fitted distribution, so the line moves to
    halfway between the last score that counts and the first that does not.
    """
    start = rows[responder.column].to_numpy(float) if responder.column else np.zeros(len(rows))
    line = responder.offset + responder.slope * start
    if (trial.y % 1).any():
        return line
    # A whole number less three quarters of another moves in steps of a quarter.
    share = 1.0 if responder.visit is None else responder.slope
    steps = Fraction(share).limit_denominator(1000).denominator
    tie = TIE if responder.lower == responder.inclusive else -TIE
    return (np.floor(line * steps + tie) + 0.5) / steps


def chance_of_response(predictor: PopulationPredictor, responder: Responder, draws: Draws) -> Array:
    """[draw, row, atom or 1]. A baseline visit must be the population's first time.

    The outcome, less a multiple of that at the baseline visit, is normal in each cluster.
    """
    design, people, (part,) = predictor.design, predictor.people, predictor.design.parts
    times, at = np.unique(people.rows["_time"], return_inverse=True)
    if design.residuals:
        noise = design.residuals.covariance_at(draws, people.arm, times)
    else:
        assert design.likelihood.integrated is not None
        sd = design.likelihood.integrated.residual_sd(draws)
        noise = sd[:, None, None] ** 2 * np.eye(len(times))
    mean, line = (
        summed(predictor.terms[part.name], draws),
        _line(design.trial, responder, people.rows),
    )
    variance = predictor.covariance(draws, part, part) + noise[:, at, at, None]
    if responder.visit is not None:
        start = np.arange(len(at)) % (people.rows["_at"] == 0).sum()  # the same person's first row
        slope = 1.0 if part.logged else responder.slope
        line = np.full(len(at), responder.slope) if part.logged else line
        both = predictor.covariance(draws, part, part, start) + noise[:, at, at[start], None]
        mean = mean - slope * mean[:, start]
        variance = variance + slope**2 * variance[:, start] - 2 * slope * both
    line = np.log(np.maximum(line, 1e-300)) if part.logged else line
    z = (line[:, None] - mean) / np.sqrt(np.maximum(variance, 1e-300))
    return special.ndtr(z if responder.lower else -z)
