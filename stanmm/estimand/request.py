"""From the `[effects]` table and a call's keywords to an `Estimand`, refusing what cannot be."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from stanmm.errors import InputError, choose, listing
from stanmm.estimand.arms import arm_code, arm_codes
from stanmm.estimand.contrasts import shares_on_treatment
from stanmm.estimand.definition import RESPONDERS, Estimand
from stanmm.estimand.dropout import check_strategy, require_cohort
from stanmm.estimand.measures import MEASURES
from stanmm.estimand.population import elements_of
from stanmm.estimand.responders import check_from_the_model, responder_of
from stanmm.estimand.subgroups import subgroups
from stanmm.estimand.times import available, default_times, require, window_times
from stanmm.model.design import Design
from stanmm.model.options import Reporting
from stanmm.trial.every_visit import every_visit, require_covariates
from stanmm.trial.kinds import Kind
from stanmm.trial.visits import as_times, shown

RUBIN = 'variance = "rubin"'


def imputed_scales(design: Design) -> tuple[str, ...]:
    """The scales that are worked out from a completed table."""
    family = design.family
    above_zero = ["probability"] * family.traits.zeros_apart
    return tuple(scale for scale in family.scales if scale in (family.main, *above_zero))


def _scales(design: Design, scale: Any, asked: Reporting, stated: bool) -> tuple[str, ...]:
    """A scale that is asked for takes the place of the model's responders, unless `stated`."""
    family, rubin = design.family, asked.variance == "rubin"
    if scale is None:
        return (
            (RESPONDERS,) if asked.responder else imputed_scales(design) if rubin else family.scales
        )
    scales = tuple(np.ravel(scale).tolist())
    if asked.responder and (stated or RESPONDERS in scales):
        if scales != (RESPONDERS,):
            raise InputError("The share of responders is a scale of its own. Leave scale out.")
        return scales
    for name in scales:
        choose("scale", name, list(dict.fromkeys([*family.scales, *family.link_scales])))
        if rubin and name not in imputed_scales(design):
            raise InputError(
                f"{RUBIN} analyses completed tables, which give the scale "
                f'{listing(imputed_scales(design))} but not {name}. Use that, or "posterior".'
            )
    return scales


def _deltas(design: Design, delta: float | dict[str, float]) -> float | tuple[float, ...]:
    if not isinstance(delta, dict):
        return delta
    given = {arm_code(design.trial, arm): value for arm, value in delta.items()}
    return tuple(float(given.get(arm, 0)) for arm in range(len(design.trial.arms)))


def estimand_of(
    design: Design,
    times: Any = None,
    scale: Any = None,
    arms: Sequence[Any] | Literal[False] | None = None,
    *,
    elements: str | None = None,
    measure: str = "difference",
    weights: str = "proportional",
    **settings: Any,
) -> Estimand:
    """The model's own estimand, with each argument that is not None in place of its setting.

    `settings` are other keys of `[effects]`. False turns off `arms`, `by`, `change_from` or
    `responder`. Times and arms are given as users give them, by their labels or their numbers.
    """
    trial = design.trial
    given = {name: value for name, value in settings.items() if value is not None}
    given |= {name: None for name in ("by", "change_from", "responder") if given.get(name) is False}
    asked = replace(design.model.reporting, **given)  # which checks the type of each value
    choose("measure", measure, list(MEASURES))
    choose("weights", weights, ["proportional", "equal"])
    scales, start = _scales(design, scale, asked, "responder" in given), asked.change_from
    arms = asked.arms if arms is None else arms
    estimand = Estimand(
        times=(),
        scales=scales,
        arms=None if arms is None or arms is False else arm_codes(trial, arms),
        elements=elements_of(design, elements),
        by=asked.by,
        dropout=asked.dropout if isinstance(asked.dropout, str) else tuple(asked.dropout.items()),
        delta=_deltas(design, asked.delta),
        delta_part=asked.delta_part,
        change_from=None if start is None else as_times(trial.visits, start)[0],
        measure=measure,
        variance=asked.variance,
        responder=responder_of(design, asked.responder or {}) if RESPONDERS in scales else None,
        weights=weights,
    )
    # The model's own settings were checked before it was fitted.
    if given or weights == "equal" or (elements and not estimand.between_visits):
        check_options(design, estimand)
    if times is None and (asked.times is None or estimand.between_visits):
        chosen = (
            default_times(design, estimand.between_visits)
            if asked.times is None
            else available(design, as_times(trial.visits, asked.times))
        )
    else:
        chosen = as_times(trial.visits, asked.times if times is None else times)
        require(design, chosen, estimand.between_visits)
    return at_times(design, estimand, chosen, strict=times is not None)


def at_times(design: Design, estimand: Estimand, times: Sequence[float], strict: bool) -> Estimand:
    """Nobody has responded at the baseline visit. If `strict`, to ask for it is an error."""
    start = estimand.baseline_visit
    later = [time for time in times if start is None or time > start]
    if len(later) < len(times) and (strict or not later):
        raise InputError(
            f"responder counts from {design.trial.layout.time} "
            f"{shown(start or 0.0, design.trial.visits)}, so ask only for later visits."
        )
    return replace(estimand, times=tuple(later))


def window_scale(
    design: Design, variance: str | None = None, responders: bool = True
) -> str | None:
    """The scale of windows where none is asked for: the setting, or the first linear predictor.

    It is None for the model's share of responders. Rubin's rules have the outcome's own scale.
    """
    family, reporting = design.family, design.model.reporting
    if reporting.window_scale or (reporting.responder and responders):
        return reporting.window_scale
    rubin = (variance or reporting.variance) == "rubin"
    return family.main if rubin else next(iter(family.link_scales))


def check_imputation(design: Design, what: str) -> None:
    """Refuse a model that cannot complete the table of visits."""
    require_cohort(design, what)
    if not design.family.has_likelihood:
        raise InputError(
            f"{what} needs a distribution to draw the missing outcomes from, and the "
            f"{design.family.name} family models the mean alone. Use a family that has one."
        )
    trial = design.trial
    require_covariates(trial, every_visit(trial, np.arange(len(trial.subjects))), what)


def _check_rubin(design: Design, estimand: Estimand) -> None:
    if design.historical:
        raise InputError(
            f"{RUBIN} analyses the completed trials alone, so it would ignore [historical]. Use "
            '"posterior", or remove [historical].'
        )
    check_imputation(design, RUBIN)
    if later := design.trial.of_kind(Kind.LATER):
        raise InputError(
            f"{RUBIN} compares the arms given baseline covariates alone, and the model also holds "
            f"{listing(later)} fixed. If it follows the assignment, put it in attendance_columns."
        )
    if design.elements and estimand.elements != "new":
        raise InputError(
            f"{RUBIN} compares the arms with errors that allow for new sessions or clinics. Set "
            'elements = "new".'
        )


def check_options(design: Design, estimand: Estimand) -> None:
    check_strategy(design, estimand)
    if estimand.rubin:
        _check_rubin(design, estimand)
    if estimand.weights == "equal" and not estimand.between_visits:
        raise InputError(
            'weights = "equal" is for imagined people, and dropout, delta, responder and Rubin\'s '
            "rules are about the trial's own. Leave one out."
        )
    if estimand.responder and estimand.change_from is not None:
        raise InputError("responder cannot go with change_from. Give it a fall or a rise instead.")
    if estimand.responder and not estimand.rubin:
        check_from_the_model(design, estimand.responder, estimand.elements)
        if not estimand.at_random:
            raise InputError(
                f"responder with dropout or delta needs {RUBIN}, which counts the responders in "
                "imputed trials."
            )
    subgroups(design, estimand.by)
    if estimand.change_from is not None:
        if design.other_studies:
            raise InputError('[stages] cannot take change_from. Use time = "contrasts" there.')
        require(design, [estimand.change_from], estimand.between_visits)
        trial = design.trial
        if trial.layout.arm_varies and shares_on_treatment(trial, estimand.change_from).max() < 1:
            raise InputError(
                "With arm_varies, change_from needs a visit at which everyone has the same "
                f"treatment, and at {trial.layout.time} "
                f"{shown(estimand.change_from, trial.visits)} they differ. Remove change_from: an "
                "effect already compares the treatments in the same people."
            )


def check_reporting(design: Design) -> None:
    """Make sure, before sampling, that everything in `[effects]` can be computed."""
    trial, reporting = design.trial, design.model.reporting
    if design.other_studies and reporting.arms:
        raise InputError("[stages] cannot take arms. Ask the fit, as in fit.effects(arms=...).")
    if reporting.times == []:
        raise InputError("[effects]: times is empty. List some times, or remove it.")
    estimand = estimand_of(design, variance=reporting.variance)  # a keyword has it checked
    # Each study of a series gives those of the times that it can.
    if reporting.times and not design.other_studies:
        require(design, as_times(trial.visits, reporting.times), estimand.between_visits)
    times = list(estimand.times)
    if not times and not design.other_studies:
        require(design, np.unique(trial.time).tolist(), estimand.between_visits)
    if reporting.window_scale:
        choose("window_scale", reporting.window_scale, list(design.family.meanings))
    if design.other_studies and (reporting.windows or reporting.window_scale):
        trial.cautions.append(
            "[stages] pools effects at visits, not over windows, so no windows.csv is written. "
            "Remove windows and window_scale, or ask one study's fit, as in "
            "fit.fits[study].integrated_difference(window)."
        )
    for window in reporting.windows or []:
        asked = (
            estimand if design.other_studies else estimand_of(design, scale=window_scale(design))
        )
        own = window_times(design, window, asked.between_visits)[0]
        at_times(design, asked, own, strict=True)
        times += [own[0], own[-1]]
    if outside := [t for t in times if not trial.time.min() <= t <= trial.time.max()]:
        trial.table.note(
            f"Effects at time {listing(f'{t:g}' for t in outside)} are extrapolated: the visits "
            f"run from {trial.time.min():g} to {trial.time.max():g}."
        )
