"""From the `[effects]` table and a call's keywords to an `Estimand`, refusing what cannot be."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stanmm.errors import InputError, choose, listing, suggest
from stanmm.estimand.contrasts import shares_on_treatment
from stanmm.estimand.definition import Estimand
from stanmm.estimand.dropout import check_strategy
from stanmm.estimand.measures import MEASURES
from stanmm.estimand.population import elements_of
from stanmm.estimand.subgroups import subgroups
from stanmm.estimand.times import available, default_times, require, window_times
from stanmm.model.design import Design
from stanmm.tables.labels import as_label
from stanmm.trial.visits import as_times, shown


def _arm_codes(design: Design, arms: Sequence[Any]) -> tuple[int, int]:
    known, labels = design.trial.arms, [as_label(arm) for arm in arms]
    if len(labels) != 2 or isinstance(arms, str):
        raise InputError(f"arms = {arms!r} should name two arms, as in {tuple(known[:2])}.")
    for label in set(labels) - set(known):
        raise InputError(f"There is no arm {label!r}. {suggest(label, known)}")
    return known.index(labels[0]), known.index(labels[1])


def estimand_of(
    design: Design,
    times: Any = None,
    scale: Any = None,
    arms: Sequence[Any] | None = None,
    *,
    elements: str | None = None,
    measure: str = "difference",
    **settings: Any,
) -> Estimand:
    """The model's own estimand, with each argument that is not None in place of its setting.

    `settings` are `dropout`, `delta`, `by` and `change_from`. False turns off either of the last
    two. Times and arms are given as users give them, by their labels or their numbers.
    """
    trial, family = design.trial, design.family
    given = {name: value for name, value in settings.items() if value is not None}
    given |= {name: None for name in ("by", "change_from") if given.get(name) is False}
    asked = replace(design.model.reporting, **given)  # which checks the type of each value
    choose("measure", measure, list(MEASURES))
    scales = family.scales if scale is None else tuple(np.ravel(scale).tolist())
    for name in scales:
        choose("scale", name, list(dict.fromkeys([*family.scales, *family.link_scales])))
    start = asked.change_from
    estimand = Estimand(
        times=(),
        scales=scales,
        arms=None if arms is None else _arm_codes(design, arms),
        elements=elements_of(design, elements),
        by=asked.by,
        dropout=asked.dropout,
        delta=asked.delta,
        change_from=None if start is None else as_times(trial.visits, start)[0],
        measure=measure,
    )
    if given:  # the model's own settings were checked before it was fitted
        _check_options(design, estimand)
    if times is None and (asked.times is None or estimand.at_random):
        chosen = (
            default_times(design, estimand.at_random)
            if asked.times is None
            else available(design, as_times(trial.visits, asked.times))
        )
    else:
        chosen = as_times(trial.visits, asked.times if times is None else times)
        require(design, chosen, estimand.at_random)
    return replace(estimand, times=tuple(chosen))


def window_scale(design: Design) -> str:
    """The scale of windows where none is asked for: the setting, or the first linear predictor."""
    return design.model.reporting.window_scale or next(iter(design.family.link_scales))


def _check_options(design: Design, estimand: Estimand) -> None:
    if not estimand.at_random:
        check_strategy(design, estimand.dropout)
    subgroups(design, estimand.by)
    if estimand.change_from is not None:
        if design.other_studies:
            raise InputError('[stages] cannot take change_from. Use time = "contrasts" there.')
        require(design, [estimand.change_from], estimand.at_random)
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
    if not reporting.at_random:
        check_strategy(design, reporting.dropout)
    if reporting.times == []:
        raise InputError("[effects]: times is empty. List some times, or remove it.")
    # Each study of a series gives those of the times that it can.
    if reporting.times and not design.other_studies:
        require(design, as_times(trial.visits, reporting.times), reporting.at_random)
    estimand = estimand_of(design)
    _check_options(design, estimand)
    times = list(estimand.times)
    if not times and not design.other_studies:
        require(design, np.unique(trial.time).tolist(), estimand.at_random)
    if reporting.window_scale:
        choose("window_scale", reporting.window_scale, list(design.family.meanings))
    if design.other_studies and (reporting.windows or reporting.window_scale):
        trial.cautions.append(
            "[stages] pools effects at visits, not over windows, so no windows.csv is written. "
            "Remove windows and window_scale, or ask one study's fit, as in "
            "fit.fits[study].integrated_difference(window)."
        )
    for window in reporting.windows or []:
        own = window_times(design, window, estimand.at_random)[0]
        times += [own[0], own[-1]]
    if outside := [t for t in times if not trial.time.min() <= t <= trial.time.max()]:
        trial.table.note(
            f"Effects at time {listing(f'{t:g}' for t in outside)} are extrapolated: the visits "
            f"run from {trial.time.min():g} to {trial.time.max():g}."
        )
