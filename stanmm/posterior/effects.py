"""Tables of margins, effects and windows, from one fit's draws."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.direct.estimate import Direct
from stanmm.estimand.margins import margins, pairs
from stanmm.estimand.measures import MEASURES, compared
from stanmm.estimand.population import elements_of
from stanmm.estimand.subgroups import subgroups
from stanmm.estimand.times import check_reporting, default_times, window_times
from stanmm.estimand.words import estimand_words
from stanmm.model.design import Design
from stanmm.posterior.summary import Key, effects_table, interval, remark_on_tails
from stanmm.trial.visits import as_times, shown


class EffectTables:
    """Arguments are those of the methods of `Fit`. Margins are computed once."""

    def __init__(self, design: Design, draws: Draws) -> None:
        self.design, self.draws = design, draws
        self._kept: dict[tuple[Any, ...], Draws] = {}

    def under(self, **settings: Any) -> "EffectTables":
        """The same draws, with other settings of `[effects]` where they are not None."""
        given = {name: value for name, value in settings.items() if value is not None}
        if not given:
            return self
        design = copy.copy(self.design)
        design.model = copy.copy(design.model)
        design.model.reporting = replace(design.model.reporting, **given)
        check_reporting(design)
        return EffectTables(design, self.draws)

    @functools.cached_property
    def direct(self) -> Direct:
        return Direct(self.design)

    @functools.cached_property
    def times(self) -> list[float]:
        return default_times(self.design)

    def margin_draws(
        self, times: Any, scale: Any, elements: str | None = None
    ) -> tuple[list[float], Draws]:
        """The times, and [draw, arm, time] on each scale."""
        if times is None and not self.times:
            return [], {}
        times = self.times if times is None else as_times(self.design.trial.visits, times)
        scales = self.design.family.scales if scale is None else tuple(np.ravel(scale).tolist())
        key = (tuple(times), scales, elements_of(self.design, elements))
        if key not in self._kept:
            self._kept[key] = margins(self.design, self.draws, *key)
        return times, self._kept[key]

    def margins(self, times: Any, scale: Any, elements: str | None = None) -> pd.DataFrame:
        times, drawn = self.margin_draws(times, scale, elements)
        tables = (
            pd.DataFrame(
                {"arm": arm, "time": times, "scale": name}
                | interval(values[:, a], axis=0)
                | {"median": np.median(values[:, a], axis=0)}
                | {"estimand": estimand_words(self.design, name, elements)}
            )
            for name, values in drawn.items()
            for a, arm in enumerate(self.design.trial.arms)
        )
        return remark_on_tails(pd.concat(tables, ignore_index=True))

    def _compared(
        self,
        times: Any,
        scale: Any,
        arms: Any,
        elements: str | None,
        measure: str,
        among: Any = None,
    ) -> dict[Key, Array]:
        """[chain, draw] for each pair of arms, or for the one arm's own change."""
        design, chosen = self.design, dict[str, Any](pairs(self.design, arms))
        start = design.model.reporting.change_from
        if start is not None:
            (start,) = as_times(design.trial.visits, start)
            chosen = chosen or {design.trial.arms[0]: (0, None)}
        times, drawn = self.margin_draws(times, scale, elements) if chosen else ([], {})
        versus = next((b or 0 for _, b in chosen.values()), 0) if "chance_higher" in drawn else 0
        if (among is not None or versus) and times:
            drawn = margins(design, self.draws, times, list(drawn), elements, among, versus)
        if start is not None and times:
            before = margins(design, self.draws, [start], list(drawn), elements, among, versus)
            drawn = {name: values - before[name] for name, values in drawn.items()}
        return {
            (contrast, time, name): compared(
                design, measure, values[:, a, t], 0 if b is None else values[:, b, t], time, name
            ).reshape(design.model.sampler.chains, -1)
            for contrast, (a, b) in chosen.items()
            for name, values in drawn.items()
            for t, time in enumerate(times)
            if time != start
        }

    def contrasts(
        self,
        times: Any,
        scale: Any,
        arms: Any = None,
        elements: str | None = None,
        measure: str = "difference",
    ) -> tuple[dict[Key, Array], dict[Key, tuple[float, float, str]]]:
        """The arguments of `effects_table`. The direct estimate is a difference, under MAR."""
        design, chosen, reporting = (
            self.design,
            pairs(self.design, arms),
            self.design.model.reporting,
        )
        found, beside = self._compared(times, scale, arms, elements, measure), {}
        start, lead = reporting.change_from, MEASURES[measure]
        if start is not None:
            lead = f"change since {design.trial.layout.time} {shown(start)} in the "
        for contrast, time, name in found:
            direct = (np.nan, np.nan)
            if reporting.at_random and not lead:
                direct = self.direct.difference(chosen[contrast], time, name)
            own = lead or "excess over one half of the " * (name == "chance_higher")
            beside[contrast, time, name] = (*direct, own + estimand_words(design, name, elements))
        return found, beside

    def _table(
        self, found: dict[Key, Array], beside: dict[Key, Any], measure: str, hpd: bool
    ) -> pd.DataFrame:
        table = effects_table(found, beside, hpd)
        if measure.endswith("ratio"):
            table["p_positive"] = [np.mean(values > 1) for values in found.values()]
        return table.assign(r_hat=np.nan) if self.design.model.options.bootstrap else table

    def effects(
        self,
        times: Any,
        scale: Any,
        arms: Any = None,
        elements: str | None = None,
        measure: str = "difference",
        hpd: bool = False,
    ) -> pd.DataFrame:
        """For the whole trial."""
        return self._table(*self.contrasts(times, scale, arms, elements, measure), measure, hpd)

    def by_subgroup(
        self, times: Any, scale: Any, arms: Any, elements: str | None, measure: str, hpd: bool
    ) -> pd.DataFrame:
        """Each subgroup's effects, then each one's against the first's."""
        name, ratio = str(self.design.model.reporting.by), measure.endswith("ratio")
        beside = self.contrasts(times, scale, arms, elements, measure)[1]
        beside = {key: (np.nan, np.nan, words) for key, (_, _, words) in beside.items()}
        found = {
            level: self._compared(times, scale, arms, elements, measure, among)
            for level, among in subgroups(self.design).items()
        }
        (first, base), *others = found.items()
        for level, own in others:
            found[f"{level} {'/' if ratio else '-'} {first}"] = {
                key: values / base[key] if ratio else values - base[key]
                for key, values in own.items()
            }
        return pd.concat(
            self._table(own, beside, measure, hpd).assign(**{name: level})
            for level, own in found.items()
        )

    def window(
        self, window: Sequence[float], arms: Any, scale: str, threshold: float
    ) -> pd.DataFrame:
        window = as_times(self.design.trial.visits, window)
        times, weights = window_times(self.design, window)
        chosen, rows = pairs(self.design, arms), []
        versus = next((b for _, b in chosen.values()), 0)
        curves = margins(self.design, self.draws, times, [scale], versus=versus)[scale]
        for contrast, (a, b) in chosen.items():
            gap = curves[:, a] - curves[:, b]
            for quantity, values in (("absolute", np.abs(gap)), ("signed", gap)):
                area = values @ weights
                rows.append(
                    {"contrast": contrast, "start": window[0], "end": window[1], "scale": scale}
                    | {"quantity": quantity, **interval(area), "threshold": threshold}
                    | {"p_above": np.mean(area > threshold), "p_below": np.mean(area < -threshold)}
                    | {"median": np.median(area), "estimand": estimand_words(self.design, scale)}
                )
        return remark_on_tails(pd.DataFrame(rows)) if rows else pd.DataFrame()
