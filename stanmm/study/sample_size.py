"""The size of the next trial, by simulating trials like a fitted one."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stanmm.api.fit import ONE_STUDY, Fit, StagedFit
from stanmm.common.arrays import Array
from stanmm.errors import FitWarning, InputError, choose
from stanmm.estimand.words import effect_words
from stanmm.model.options import Sampler
from stanmm.posterior.planning.effect import true_effects
from stanmm.posterior.planning.power_curve import PowerCurve, first_reaching, resampled_curves
from stanmm.posterior.planning.trials import TrialMaker, check_count, check_number
from stanmm.posterior.predict import thinned
from stanmm.study.executors import in_this_process
from stanmm.study.runner import Study, executor
from stanmm.study.short_fit import Rule, ShortFit, short_sampler
from stanmm.study.size_result import SampleSize
from stanmm.study.size_search import Search, rough_size

RESAMPLES = 400
FEWEST_TRIALS, NULL_SHARE = 30, 1 / 3
TRIALS_COLUMNS = ["subjects", "groups", "null", "truth", "mean", "sd", "success", "warned"]
MOST_WARNED = 0.1
MISFIT = 3.0  # standard errors between the successes that were counted and the curve's


def _aim(power: float | None, assurance: float | None) -> tuple[str, float]:
    if power is not None and assurance is not None:
        raise InputError("Give power or assurance, not both.")
    measure, target = ("power", power) if assurance is None else ("assurance", assurance)
    target = 0.8 if target is None else target
    _check_chance(measure, target)
    return measure, target


def _check_chance(name: str, value: float) -> None:
    check_number(name, value)
    if not 0 < value < 1:
        raise InputError(f"{name} = {value} should lie between 0 and 1, as in 0.9 for 90%.")


def _rule(effect: float, threshold: float, better: str | None, probability: float) -> Rule:
    check_number("threshold", threshold)
    _check_chance("probability", probability)
    if better is None and effect * threshold < 0:
        raise InputError(
            f"The effect is {effect:.3g} and threshold = {threshold:g} is on the other side of "
            f"zero. To need a benefit of that size, set threshold = {-threshold:g}. For "
            'non-inferiority, say which way is good: better = "lower" or "higher".'
        )
    if better is None:
        better = "higher" if (effect or -threshold) > 0 else "lower"
    choose("better", better, ["lower", "higher"])
    rule = Rule(threshold, 1 if better == "higher" else -1, probability)
    if rule.gain(effect) <= 0:
        raise InputError(
            f"An effect of {effect:.3g} is not beyond the threshold of {threshold:g} where "
            f"{better} is better, so no size gives power. Give another effect or threshold. The "
            "false-positive rate comes with every search."
        )
    return rule


def _first_guess(fit: Fit, search: Search, measure: str) -> float:
    maker, gains = search.maker, search.gains
    assert maker.target is not None
    if (ceiling := np.mean(gains > 0)) <= search.target:
        raise InputError(
            f"No size gives an assurance of {search.target:g}: the chance that the true effect is "
            f"beyond the threshold is only {ceiling:.2f}. Ask for less, or give sizes to see the "
            "curve."
        )
    low, high = np.quantile(
        true_effects(fit.design, thinned(fit.draws, 400), maker.target), [0.16, 0.84]
    )
    fitted = len(fit.design.trial.subjects)
    guess = rough_size(
        (high - low) / 2, fitted, gains, search.rule, search.target, 100 * search.most
    )
    if guess > 2 * search.most:
        about = f"about {guess:,.0f}" if guess < np.inf else f"over {100 * search.most:,}"
        raise InputError(
            f"That {measure} would take {about} subjects, by the normal approximation. Check the "
            f"effect's scale, or raise most_subjects from {search.most:,}."
        )
    return guess


def _band(search: Search, sizes: Array, resampled: Array, measure: str) -> pd.DataFrame:
    lower, upper = np.quantile(resampled, [0.025, 0.975], axis=0)
    chances = PowerCurve(search.fits)(sizes, search.gains)
    columns = {"mcse": resampled.std(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame({"subjects": sizes, measure: chances, **columns})


def _why_none(search: Search, curve: pd.DataFrame, measure: str) -> list[str]:
    first, last = curve.iloc[0], curve.iloc[-1]
    if search.answer() == 0:
        return [
            f"The smallest trial that was tried, of {first['subjects']:.0f} subjects, already has "
            f"{measure} {first[measure]:.2f}. A smaller one may do; give sizes to try it."
        ]
    if search.answer() < np.inf:
        return []
    reached = f"{last[measure]:.2f} at {last['subjects']:.0f} subjects"
    if search.levelled_off():
        return [
            f"With {search.groups} groups the {measure} levels off: it is {reached}, and more "
            "subjects add little, since the groups' own variation remains. Add groups."
        ]
    mend = "Try larger sizes, or raise most_subjects" + ", or add groups" * bool(search.groups)
    return [f"The {measure} is only {reached}, the most that were tried. {mend}."]


def _doubts(search: Search, curve: pd.DataFrame, trials: pd.DataFrame, measure: str) -> list[str]:
    found, failures = list(dict.fromkeys(search.remarks)), pd.concat(search.failed)
    if len(failures):
        found.append(
            f"{len(failures)} of {len(trials) + len(failures)} simulated trials could not be "
            f"fitted and are left out; see `failures`. One says: {failures['error'].iloc[0]}"
        )
    if (rough := trials["warned"].mean()) > MOST_WARNED:
        found.append(
            f"{rough:.0%} of the short fits diverged or had few effective draws. Repeat the search "
            "with more draws, or a higher target_accept."
        )
    expected, counted = curve[measure] * curve["trials"], curve["successes"].sum()
    if (
        abs(counted - expected.sum())
        > MISFIT * np.sqrt((expected * (1 - curve[measure])).sum()) + 1
    ):
        found.append(
            f"{counted} trials succeeded, where the smooth curve expects {expected.sum():.0f}. "
            "Trust the counts, and repeat the search with more trials at a few sizes."
        )
    return found


def _result(
    search: Search, null: TrialMaker, count: int, measure: str, question: list[str]
) -> SampleSize:
    fits, grid, rng = search.fits, search.grid(), np.random.default_rng(search.study.seed)
    counted = fits.groupby("subjects")["success"].agg(successes="sum", trials="size").reset_index()
    sizes = np.append(grid, counted["subjects"])
    resampled = resampled_curves(fits, sizes, search.gains, RESAMPLES, rng)
    band = _band(search, sizes, resampled, measure)
    curve = band[len(grid) :].reset_index(drop=True).assign(**counted)
    answers = [first_reaching(grid, own[: len(grid)], search.target) for own in resampled]
    ends = np.quantile(answers, [0.025, 0.975], method="nearest")
    lower, upper = (search.rounded(end) if 0 < end < np.inf else None for end in ends)
    answer = search.answer()
    size = search.rounded(np.clip(answer, grid[0], grid[-1]))

    nulls = search.simulate("No effect", null, [size], count)
    at, zero = np.array([size]), np.zeros(1)
    nulls = nulls.assign(gain=0.0)
    trials = pd.concat([fits.assign(null=False), nulls.assign(null=True)], ignore_index=True)
    return SampleSize(
        size if answer < np.inf else None,
        (lower, upper),
        int(nulls["groups"].median()) or None,
        curve,
        float(PowerCurve(nulls)(at, zero)[0]),
        float(resampled_curves(nulls, at, zero, RESAMPLES, rng).std()),
        measure,
        search.target,
        trials[TRIALS_COLUMNS],
        pd.concat(search.failed, ignore_index=True),
        _why_none(search, curve, measure) + _doubts(search, curve, trials, measure),
        band[: len(grid)],
        question,
    )


def sample_size(
    fit: Fit,
    effect: float | None = None,
    *,
    power: float | None = None,
    assurance: float | None = None,
    threshold: float = 0.0,
    probability: float = 0.975,
    better: str | None = None,
    time: float | str | None = None,
    scale: str | None = None,
    arms: Sequence[Any] | None = None,
    groups: int | None = None,
    sizes: Sequence[int] | None = None,
    most_subjects: int = 5000,
    trials: int = 120,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    **sampler: Any,
) -> SampleSize:
    """Find how many subjects a trial like the fitted one needs.

    Trials of several sizes are drawn as by `Fit.simulate`, and each is analysed by the same model.
    A trial succeeds if the posterior probability that the effect is beyond `threshold` exceeds
    `probability`. By default, that is when the 95% interval excludes zero on the good side.

    Parameters
    ----------
    fit : Fit
        The earlier trial or pilot. Of a staged fit, give one of its `fits`.
    effect : float, optional
        The true difference between the arms' marginal means, as `Fit.effects` reports it. By
        default it is the fitted one.
    power : float, default 0.8
        The chance of success that is wanted, with the parameters fixed at their estimates.
    assurance : float, optional
        In place of `power`, the chance of success over the posterior of all the parameters. With
        `effect`, the posterior is moved to centre on it, and keeps its spread.
    threshold : float
        The effect to beat, with its sign: -2 asks for a fall of more than 2.
    probability : float
        How sure the posterior must be of that.
    better : {"lower", "higher"}, optional
        Which way is good. By default it is the model's own setting, or else the way of the effect.
    time, scale, arms : optional
        Which effect, as in `Fit.effects`. By default it is the first contrast, at the last time, on
        the outcome's own scale.
    groups : int, optional
        Fixes the number of clinics or therapy groups. By default it grows with the subjects.
    sizes : list of int, optional
        The sizes to try, in place of a search.
    most_subjects : int
        The largest size that a search may try.
    trials : int
        About how many trials to simulate for the curve. A third as many again give the
        false-positive rate.
    out, seed, workers, client, progress : optional
        As in `simulation_study`. With `out`, an interrupted search resumes. One worker is this
        process itself.
    **sampler
        The keywords of `Model.fit`. By default each trial gets one chain of 400 draws.

    Returns
    -------
    SampleSize
        Its `subjects` is the total over the arms. It also has `interval`, `curve`,
        `false_positive_rate` and `plot()`.

    Raises
    ------
    InputError
        If the fit cannot be simulated from, or no size could give what is asked.

    Examples
    --------
    >>> plan = sm.sample_size(fit, effect=5, power=0.8, seed=1)
    >>> plan.subjects
    >>> sm.sample_size(fit, assurance=0.7, groups=12, out="plan").plot()
    """
    if not isinstance(fit, Fit):
        staged = isinstance(fit, StagedFit)
        raise InputError(
            ONE_STUDY if staged else "sample_size needs a fit, from Model.fit or load."
        )
    measure, target = _aim(power, assurance)
    Sampler.from_table("sample_size()", sampler)
    counts = {"trials": (trials, FEWEST_TRIALS), "seed": (seed, 0), "groups": (groups, 1)}
    counts |= {"workers": (workers, 1), "most_subjects": (most_subjects, 10)}
    for name, (value, lowest) in counts.items():
        if value is not None or name not in ("groups", "workers"):
            check_count(name, value, lowest)
    fitted = TrialMaker(fit, measure == "assurance", time, scale, arms)
    if fitted.target is None:
        raise InputError(
            "The model has no effect to plan for. It needs two arms, or change_from in [effects]."
        )
    maker = fitted.with_effect(effect)
    effects = maker.effects()
    centre = float(np.median(effects) if effect is None else effect)
    if fitted.target.scale == fit.design.family.main:  # which is what the model's setting is about
        better = better or fit.model.presentation.better
    rule = _rule(centre, threshold, better, probability)
    null = fitted.with_effect(threshold, uncertain=False)

    execute = in_this_process if workers == 1 and not client else executor(workers, client)
    analyse, settings = ShortFit(fitted.target.analysed, rule), short_sampler(fit.design) | sampler
    study = Study(execute, analyse, out, seed, settings, "Fits" if progress else None)
    search = Search(study, maker, rule, rule.gain(effects), target, groups, most_subjects)
    maker.draw(max(search.fewest, len(fit.design.trial.subjects)), groups, seed)  # or refuse now
    if sizes is None:
        search.run(_first_guess(fit, search, measure), trials)
    else:
        for size in (sizes := np.ravel(np.array(sizes, object)).tolist()) or [None]:
            check_count("sizes", size, 4)
        search.add("Search", sorted(set(sizes)), -(-trials // len(set(sizes))))

    spread = f", with a posterior SD of {effects.std():.3g}" * (measure == "assurance")
    words = effect_words(fit.design, fitted.target.analysed, fitted.target.scale)
    question = [
        f"True effect: {fitted.target.name} is {centre:.3g}{spread}.",
        f"Estimand: {words}.",
        f"Success: {rule}.",
    ]
    result = _result(search, null, round(NULL_SHARE * trials), measure, question)
    for text in result.warnings:
        warnings.warn(text, FitWarning, stacklevel=2)
    return result
