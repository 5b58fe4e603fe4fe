"""The sentences that open a report."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stanmm.estimand.definition import RESPONDERS
from stanmm.estimand.words import BY_POSTERIOR, BY_RUBIN, change_words
from stanmm.posterior.display import number, probability
from stanmm.posterior.summary import heavy_tailed
from stanmm.report.numbers import fixed, in_prose
from stanmm.report.source import Source, whole_trial


def worded(source: Source, text: str) -> str:
    """One of the fit's own sentences, with labels in place of the names of columns."""
    if source.estimand and (start := source.estimand.change_from) is not None:
        own = change_words(source.fit.design, source.estimand)
        text = text.replace(own, f"change since {source.at(start)}")
    return source.names.in_sentence(text)


def figures(row: Any, decimals: int, heavy: bool = False, named: bool = False) -> str:
    """An estimate with its interval, none of them rounded to zero. If `named`, it says where the
    variance is from.
    """
    centre, lower, upper, sd = (
        fixed(value, decimals) if round(value, decimals) or not value else number(value)
        for value in (row.median if heavy else row.mean, row.lower, row.upper, row.sd)
    )
    if BY_RUBIN in row.estimand:
        return (
            f"{centre}, with a 95% confidence interval from {lower} to {upper} by Rubin's rules "
            f"(standard error {sd})"
        )
    source = f" from the posterior (SD {sd})" * named
    return f"{centre}, with a 95% credible interval from {lower} to {upper}{source}"


def _chance(value: float) -> str:
    return probability(value).replace(">", "above").replace("<", "below")


def _past_threshold(source: Source, row: Any, sign: int) -> str:
    """`p_above` and `p_below` are mirror images, so the one in the good direction serves a
    margin of benefit and, with a threshold on the other side of no effect, one of non-inferiority.
    """
    (one, other), size = source.sides[row.contrast], row.threshold
    line = size if sign > 0 else 1 / size if source.is_ratio else -size
    claim = f"the effect is {'above' if sign > 0 else 'below'} {line:.4g}"
    if other and not source.is_ratio:
        claim = f"{one} is better by more than {size:g}"
        claim = f"{one} is not worse by {-size:g} or more" if size < 0 else claim
    chance = row.p_above if sign > 0 else row.p_below
    if source.rubin:
        return f" The one-sided p-value for the claim that {claim} is {_chance(1 - chance)}."
    return f" The probability that {claim} is {_chance(chance)}."


def verdict(source: Source, row: Any) -> str:
    """Which arm did better in one row of effects, and how sure that is."""
    sign, (one, other) = source.direction(row.scale), source.sides[row.contrast]
    if not sign or np.isnan(row.p_positive):
        return ""
    chance = row.p_positive if sign > 0 else 1 - row.p_positive
    ahead, behind = (one, other) if chance >= 0.5 else (other, one)
    if other is None:
        claim = f"the outcome {'improved' if chance >= 0.5 else 'worsened'}"
        text = f"The result suggests that {claim}"
    else:
        claim, text = f"{ahead} is better than {behind}", f"The result favours {ahead}"
    chance = max(chance, 1 - chance)
    if source.rubin:
        text += f" over {behind}" * bool(other)
        text += f": the two-sided p-value by Rubin's rules is {_chance(2 * (1 - chance))}."
    else:
        text += f": the probability that {claim} is {_chance(chance)}."
    if row.lower <= float(source.is_ratio) <= row.upper:
        text += f" The interval includes {'one' if source.is_ratio else 'zero'}, so the data "
        text += f"are also compatible with no {'difference' if other else 'change'}."
    return text + (_past_threshold(source, row, sign) if hasattr(row, "threshold") else "")


def _best_arm(source: Source) -> str:
    """Among three arms or more, each one's chance of being the best."""
    rows, estimand = source.final, source.estimand
    if estimand is None or source.rubin or estimand.arms or len(rows) < 2:
        return ""
    time, scale = rows["time"].iloc[0], source.scales[0]
    drawn = source.fit._tables.contrast_draws(replace(estimand, measure="difference"))
    gaps = [drawn[name, source.when(time), scale].ravel() for name in rows["contrast"]]
    merit = source.direction(scale) * np.array([0 * gaps[0], *gaps])
    if np.median(np.diff(np.sort(merit, axis=0), axis=0).min(axis=0)) < 1e-12:
        return ""  # the formula gives two arms the same mean
    shares = np.bincount(merit.argmax(axis=0), minlength=len(merit)) / merit.shape[1]
    arms = [source.arm(label) for label in source.fit.design.trial.arms]
    each = [f"{_chance(shares[a])} for {arms[a]}" for a in np.argsort(-shares, kind="stable")]
    return f"The probability of being the best of the {len(arms)} arms is {in_prose(each)}."


def _good_direction(source: Source) -> str:
    words = f"{source.settings.better.capitalize()} values of {source.names.outcome} are better"
    if source.scales[0] == RESPONDERS:
        size = "larger" if source.direction(RESPONDERS) > 0 else "smaller"
        words += f", and so is a {size} share of responders as they are defined here"
    return f"{words}."


def _borrowing(source: Source, contrast: str, decimals: int) -> str:
    if not source.borrows:
        return ""
    words = "This effect borrows from historical controls."
    if source.alone is None:
        return words
    rows = source.last_of(source.alone[source.alone["contrast"] == contrast])
    own = figures(next(rows.itertuples()), decimals, heavy_tailed(rows).iloc[0])
    return f"{words} From the trial alone it is {own}."


def headlines(source: Source, others: Iterable[pd.DataFrame] = ()) -> tuple[list[str], list[str]]:
    """A paragraph for each contrast, and the remarks that apply to them all.

    `others` are the same effects with another variance.
    """
    rows, found, estimands = source.final, [], []
    if rows.empty:
        return [], []
    beside = [row for table in others for row in source.last_of(whole_trial(table)).itertuples()]
    decimals, timed = source.decimals(source.scales[0]), bool(source.fit.model.layout.time)
    for row, heavy in zip(rows.itertuples(), heavy_tailed(rows), strict=True):
        what, _, how = worded(source, row.estimand).partition("; ")
        how = how.replace("new subjects", "new subjects like those in this trial", 1)
        studies = ""
        if not source.single:  # its last clause names the studies, which differ from row to row
            how, _, studies = how.replace("this trial", "these studies").partition(" pooling of ")
            how, studies = f"{how} pooling", f", from {studies},"
        each = [figures(row, decimals, heavy, bool(beside))]
        each += [
            figures(own, decimals, named=True) for own in beside if own.contrast == row.contrast
        ]
        if beside:  # the sentence names both
            how = how.replace(f"; {BY_RUBIN}", "").replace(f"; {BY_POSTERIOR}", "")
        subject = f"effect ({source.comparison(row.contrast)}) on the {what}"
        subject = what if source.sides[row.contrast][1] is None else subject
        opening = f"At {source.at(row.time)}, the" if timed else "The"
        sentence = f"{opening} estimated {subject}{studies} is {'; or '.join(each)}."
        more = (verdict(source, row), _borrowing(source, row.contrast, decimals))
        found.append(" ".join(filter(None, (sentence, *more))))
        estimands.append(how)
    remarks = []
    if source.direction(source.scales[0]):
        remarks.append(f"{_good_direction(source)} {_best_arm(source)}".strip())
    if len(set(estimands)) == 1:
        return found, [*remarks, f"Estimand: {estimands[0]}."]
    named = zip(rows["contrast"], estimands, strict=True)
    return found, remarks + [f"Estimand of {source.comparison(c)}: {how}." for c, how in named]
