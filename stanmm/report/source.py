"""A fit, as a report sees it."""

import copy
import functools
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

import pandas as pd

from stanmm.errors import InputError, suggest
from stanmm.estimand.contrasts import pairs
from stanmm.estimand.definition import RESPONDERS, Estimand
from stanmm.estimand.request import estimand_of
from stanmm.estimand.subgroups import WHOLE_TRIAL
from stanmm.model.names import Names
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.result import Result
from stanmm.posterior.summary import subgroup_column
from stanmm.report.numbers import decimals_of, in_prose
from stanmm.tables import Table
from stanmm.tables.labels import NUMBER, clean


def _columns(fit: Any) -> list[str]:
    """Those that a label can be for."""
    model = fit.model
    outcome, sides = model.options.formulas()
    found = [name for formula in (outcome, *sides.values()) for name in formula.variables]
    found += [model.layout.time, model.layout.arm, model.stages and model.stages.study]
    for one in [fit] if isinstance(fit, Posterior) else fit.fits.values():
        tables = [one.model.layout.file, *(getattr(t, "file", None) for t in one.model.terms)]
        found += [c for table in tables if isinstance(table, Table) for c in table.frame.columns]
    return list(dict.fromkeys(filter(None, [*found, *(model.layout.labels or {})])))


def restyled(fit: Any, labels: Mapping[str, str] | None = None, **settings: Any) -> Any:
    """The same draws with more labels, and with each setting of `[report]` that is not None."""
    if not isinstance(fit, Result):
        raise InputError(
            f"A report needs a fit, not {type(fit).__name__}. Open saved results with stanmm.load."
        )
    model, given = copy.copy(fit.model), {k: v for k, v in settings.items() if v is not None}
    model.presentation = replace(model.presentation, **given)
    if labels is not None:
        labels = replace(model.layout, labels=labels).labels or {}  # type: ignore[arg-type]
        known = _columns(fit)
        for name in labels:
            if clean(name).casefold() not in {clean(column).casefold() for column in known}:
                raise InputError(f"labels: the fit has no column {name!r}. {suggest(name, known)}")
        model.layout = replace(model.layout, labels=(model.layout.labels or {}) | labels)
    fit = copy.copy(fit)
    fit.model = model
    return fit


def whole_trial(table: pd.DataFrame) -> pd.DataFrame:
    by = subgroup_column(table)
    return table[table[by] == WHOLE_TRIAL].drop(columns=by) if by else table


class Source:
    """`data` allows what could describe one person, and `options` are those of `effects`."""

    def __init__(self, fit: Any, data: bool = True, **options: Any) -> None:
        self.fit, self.data, self.options = fit, data, options
        self.names, self.settings = Names.of(fit), fit.model.presentation
        self.single, self.decimals = isinstance(fit, Posterior), functools.cache(self._decimals)
        self.studies: Mapping[str, Posterior] = {"": fit} if self.single else fit.fits

    @functools.cached_property
    def estimand(self) -> Estimand | None:
        """None for pooled effects, which are always plain differences."""
        options = {k: v for k, v in self.options.items() if k not in ("threshold", "hpd")}
        if not self.single:
            return None
        return estimand_of(self.fit.design, **options) if options else self.fit._tables.estimand

    @functools.cached_property
    def effects(self) -> pd.DataFrame:
        """With any subgroups."""
        return self.fit.effects(**self.options)

    @functools.cached_property
    def other_variance(self) -> dict[str, pd.DataFrame]:
        return self.fit._other_variance() if self.single else {}

    @property
    def borrows(self) -> bool:
        """Whether it has historical controls."""
        return self.single and self.fit.design.historical is not None

    @functools.cached_property
    def alone(self) -> pd.DataFrame | None:
        """The whole trial's effects without historical controls, where that was fitted too."""
        other = self.fit._alone if self.borrows else None
        return None if other is None else whole_trial(other.effects(**self.options))

    @functools.cached_property
    def overall(self) -> pd.DataFrame:
        return whole_trial(self.effects)

    @functools.cached_property
    def margins(self) -> pd.DataFrame:
        """Of a single fit's whole trial."""
        return self.fit._labelled(self.fit._tables.margins(self.estimand))

    @functools.cached_property
    def scales(self) -> list[str]:
        """The outcome's own comes first."""
        if self.estimand is None:
            return list(self.overall["scale"].unique())
        return sorted(self.estimand.scales, key=lambda scale: scale != self.fit.design.family.main)

    @functools.cached_property
    def final(self) -> pd.DataFrame:
        """Each contrast at its last time, for the whole trial and on the first scale."""
        return self.last_of(self.overall)

    def last_of(self, effects: pd.DataFrame) -> pd.DataFrame:
        rows = effects[effects["scale"].isin(self.scales[:1])]
        times = rows["time"].map(self.when)
        return rows[times == times.groupby(rows["contrast"]).transform("max")]

    @property
    def visits(self) -> dict[str, float]:
        """The time of each visit's label. A staged fit's times are always numbers."""
        return self.fit.design.trial.visits if self.single else {}

    def when(self, time: Any) -> float:
        """The number of a time, which a table may give as a visit's label."""
        return float(self.visits.get(time, time))

    def at(self, time: float | str) -> str:
        return self.names.at(time, self.visits)

    def rescaled(self, study: str) -> str:
        """A sentence, if this study's outcome was stretched to the range that the studies share."""
        stages = self.fit.model.stages
        if not stages or study not in (stages.ranges or {}):
            return ""
        own, common = (f"{a:g} to {b:g}" for a, b in (stages.ranges[study], stages.common_range))
        return f"Scores in study {study} were rescaled from a range of {own} to one of {common}."

    def arm(self, label: str) -> str:
        """An arm that is only a number gets its column's name, as in "dose 10"."""
        return f"{self.names.arm} {label}" if NUMBER.fullmatch(label) else label

    @functools.cached_property
    def sides(self) -> dict[str, tuple[str, str | None]]:
        """The two sides of each contrast, in words. A trial of one arm has no second."""
        if self.estimand is None:
            both = permutations(self.fit.levels["_arm"], 2)
            return {f"{a} - {b}": (self.arm(a), self.arm(b)) for a, b in both}

        def side(codes: tuple[int, ...]) -> str:
            arms = [self.arm(self.fit.design.trial.arms[code]) for code in codes]
            return in_prose(arms) + " pooled" * (len(arms) > 1)

        found = pairs(self.fit.design, self.estimand)
        return {name: (side(a), side(b) if b else None) for name, (a, b) in found.items()}

    def comparison(self, contrast: str) -> str:
        one, other = self.sides[contrast]
        return one if other is None else f"{one} {'/' if self.is_ratio else '-'} {other}"

    @property
    def is_ratio(self) -> bool:
        return bool(self.estimand and self.estimand.is_ratio)

    @property
    def rubin(self) -> bool:
        return bool(self.estimand and self.estimand.rubin)

    def _decimals(self, scale: str) -> int:
        """One number for every result on a scale. `digits` sets that of the first scale."""
        if self.settings.digits is not None and scale == self.scales[0]:
            return self.settings.digits
        rows = self.overall[(self.overall["scale"] == scale) & self.overall["p_positive"].notna()]
        if rows.empty and self.single:
            rows = self.margins[self.margins["scale"] == scale]
        return decimals_of(rows)

    def direction(self, scale: str) -> int:
        """1 if a larger value on this scale is better, -1 if a smaller is, and 0 if unknown.

        `better` speaks of the outcome. So where "responders" are those with a bad outcome, as with
        a score above 7 when lower is better, it is better to have fewer of them.
        """
        sign = {"higher": 1, "lower": -1, None: 0}[self.settings.better]
        if scale == RESPONDERS and self.estimand and self.estimand.responder:
            return -sign if self.estimand.responder.lower else sign
        return 0 if scale.startswith("probability[") else sign
