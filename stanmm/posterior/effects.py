"""Tables of margins, effects and windows, from one fit's draws."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.direct.estimate import Direct, Estimate
from stanmm.errors import InputError
from stanmm.estimand.contrasts import changes, contrasts, effect_curves
from stanmm.estimand.definition import Estimand, Key
from stanmm.estimand.linearised import Cell
from stanmm.estimand.margins import margins
from stanmm.estimand.request import at_times, estimand_of
from stanmm.estimand.subgroups import WHOLE_TRIAL, in_each_subgroup
from stanmm.estimand.times import window_times
from stanmm.estimand.words import effect_words, margin_words
from stanmm.model.design import Design
from stanmm.posterior.direct_effects import DirectEffects
from stanmm.posterior.rubin import RubinsRules
from stanmm.posterior.summary import (
    EFFECTS,
    effects_table,
    in_subgroup,
    interval,
    past_threshold,
    remark_on_tails,
)
from stanmm.trial.visits import as_times

CHANGE = ["change", "change_sd", "change_lower", "change_upper"]


class EffectTables:
    """Draws and tables for any `Estimand`. Each set of margins is computed once."""

    def __init__(self, design: Design, draws: Draws) -> None:
        self.design, self.draws = design, draws
        self._kept: dict[Estimand, Draws] = {}
        self._shared: dict[Any, Any] = {}

    @functools.cached_property
    def direct(self) -> Direct:
        return Direct(self.design)

    @functools.cached_property
    def direct_effects(self) -> DirectEffects:
        return DirectEffects(self.direct)

    @functools.cached_property
    def rubin(self) -> RubinsRules:
        return RubinsRules(self.design, self.draws, self.direct.clustering)

    def with_draws(self, estimand: Estimand | None = None) -> Estimand:
        """What the posterior has of an estimand, by default the model's own.

        Responders that are counted in imputed trials have no draws, so the outcome stands in.
        """
        estimand = estimand or self.estimand
        if estimand.rubin and estimand.responder:
            scales = self.design.family.scales
            estimand = replace(estimand, responder=None, scales=scales, measure="difference")
        return replace(estimand, variance="posterior")

    @functools.cached_property
    def estimand(self) -> Estimand:
        """The model's own, which its `[effects]` table sets."""
        return estimand_of(self.design)

    def margin_draws(self, estimand: Estimand | None = None) -> Draws:
        """[draw, arm, time] on each scale. They are levels, even where effects are changes."""
        key = (estimand or self.with_draws()).for_margins()
        if key not in self._kept:
            self._kept[key] = (
                margins(self.design, self.draws, key, self._shared) if key.times else {}
            )
        return self._kept[key]

    def contrast_draws(self, estimand: Estimand | None = None) -> dict[Key, Array]:
        """[chain, draw] for each contrast, time and scale."""
        found = contrasts(self.design, estimand or self.with_draws(), self.margin_draws)
        chains = self.design.model.sampler.chains
        return {key: values.reshape(chains, -1) for key, values in found.items()}

    def beside(
        self, estimand: Estimand, keys: Iterable[Key]
    ) -> dict[Key, tuple[float, float, str]]:
        """Each effect's direct estimate and its error, which may be NaN; and its words."""
        direct = self.direct_effects.estimates(estimand)
        words = {scale: effect_words(self.design, estimand, scale) for scale in estimand.scales}
        return {key: (*direct.get(key, Estimate())[:2], words[key[2]]) for key in keys}

    def over_subgroups(
        self, estimand: Estimand, table_of: Callable[[Estimand], pd.DataFrame], between: bool = True
    ) -> pd.DataFrame:
        """The whole trial's table, and under `by` each subgroup's, told apart by one more column.

        With `between`, each later subgroup is also compared with the first.
        """
        if (by := estimand.by) is None:
            return table_of(estimand)
        each = in_each_subgroup(self.design, estimand, between)
        tables = {label: table_of(own) for label, own in each.items()}
        if by in tables[WHOLE_TRIAL]:
            raise InputError(f"by = {by!r} is also a column of this table. Rename the covariate.")
        return pd.concat(
            [t.assign(**{by: label}) for label, t in tables.items()], ignore_index=True
        )

    def labelled_draws(self) -> dict[str, Array]:
        """[chain, draw] for each row of the model's own table of effects, subgroups included."""
        found, by = {}, str(self.estimand.by)
        for level, own in in_each_subgroup(self.design, self.with_draws(), between=True).items():
            for (contrast, time, scale), draws in self.contrast_draws(own).items():
                name = contrast if level == WHOLE_TRIAL else in_subgroup(contrast, by, level)
                found[f"{name} at {time:g} ({scale})"] = draws
        return found

    def _levels(self, estimand: Estimand, scale: str, arm: int) -> dict[str, Any]:
        """One arm's columns in the table of margins, by time."""
        if estimand.rubin:
            cells = [Cell(estimand.subgroup, scale, arm, time) for time in estimand.times]

            def pooled(weights: Iterable[dict[Cell, float]]) -> dict[str, Any]:
                rows = pd.DataFrame(self.rubin.pooled(estimand, own).interval() for own in weights)
                return {str(name): values.to_numpy() for name, values in rows.items()}

            columns = pooled({cell: 1} for cell in cells)
            columns["median"] = columns["mean"]
        else:
            values = self.margin_draws(estimand)[scale][:, arm]
            columns = interval(values, axis=0) | {"median": np.median(values, axis=0)}
        columns["estimand"] = margin_words(self.design, estimand, scale)
        if (start := estimand.change_from) is None:
            return columns
        if estimand.rubin:
            change = pooled(
                {c: 1, c._replace(time=start): -1} if c.time != start else {} for c in cells
            )
        else:
            change = interval(
                changes(self.design, estimand, self.margin_draws, (arm,))[scale], axis=0
            )
        return columns | dict(zip(CHANGE, change.values(), strict=True))

    def margins(self, estimand: Estimand) -> pd.DataFrame:
        """The arms' levels. Under `change_from`, further columns hold each arm's change."""
        tables = [
            pd.DataFrame(
                {"arm": arm, "time": list(estimand.times), "scale": scale}
                | self._levels(estimand, scale, a)
            )
            for scale in estimand.scales
            for a, arm in enumerate(self.design.trial.arms)
        ]
        return remark_on_tails(pd.concat(tables, ignore_index=True))

    def effects(
        self, estimand: Estimand | None = None, hpd: bool = False, threshold: float | None = None
    ) -> pd.DataFrame:
        """For the estimand's one subgroup, or else the whole trial."""
        estimand = estimand or self.estimand
        if estimand.rubin:
            return self._by_rubins_rules(estimand, hpd, threshold)
        found = self.contrast_draws(estimand)
        table = effects_table(
            found, self.beside(estimand, found), hpd, threshold, estimand.is_ratio
        )
        return table.assign(r_hat=np.nan) if self.design.model.options.bootstrap else table

    def _by_rubins_rules(
        self, estimand: Estimand, hpd: bool, threshold: float | None
    ) -> pd.DataFrame:
        if hpd:
            raise InputError("Rubin's rules give confidence intervals, not draws. Leave hpd out.")
        found = self.rubin.effects(estimand)
        rows, beside = [], self.beside(estimand, found)
        for key, pooled in found.items():
            row: dict[str, Any] = dict.fromkeys(EFFECTS, np.nan) | pooled.interval()
            row |= dict(zip(EFFECTS[:3] + EFFECTS[-3:], key + beside[key], strict=True))
            row |= {"p_positive": pooled.chance_above(float(pooled.ratio)), "median": pooled.value}
            row |= {"df": pooled.df} | (
                {} if threshold is None else pooled.past_threshold(threshold)
            )
            rows.append(row)
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=EFFECTS)

    def brief(self, estimand: Estimand, threshold: float | None) -> dict[str, dict[str, float]]:
        """By contrast, the interval and chances of an estimand with one time and one scale."""
        if estimand.rubin:
            return {
                key[0]: own.interval()
                | {"median": own.value, "p_positive": own.chance_above(0)}
                | ({} if threshold is None else own.past_threshold(threshold))
                for key, own in self.rubin.effects(estimand).items()
            }
        return {
            key[0]: interval(own)
            | {"median": float(np.median(own)), "p_positive": float(np.mean(own > 0))}
            | ({} if threshold is None else past_threshold(own, threshold))
            for key, own in self.contrast_draws(estimand).items()
        }

    def window(self, estimand: Estimand, window: Sequence[float], threshold: float) -> pd.DataFrame:
        """The mean of each effect over a window of time, which replaces the estimand's times.

        Rubin's rules pool estimates that are near normal, so they give no absolute gap.
        """
        design, found = self.design, {}
        window = as_times(design.trial.visits, window)
        times, weights = window_times(design, window, estimand.between_visits)
        estimand = at_times(design, estimand, times, strict=True)
        if estimand.rubin:
            for key, own in self.rubin.over_times(
                estimand, dict(zip(times, weights, strict=True))
            ).items():
                found[*key, "signed"] = (
                    own.interval() | own.past_threshold(threshold) | {"median": own.value}
                )
        else:
            for key, gap in effect_curves(design, estimand, self.margin_draws).items():
                for quantity, area in (
                    ("absolute", np.abs(gap) @ weights),
                    ("signed", gap @ weights),
                ):
                    found[*key, quantity] = (
                        interval(area)
                        | past_threshold(area, threshold)
                        | {"median": np.median(area)}
                    )
        rows = [
            {"contrast": contrast, "start": window[0], "end": window[1], "scale": scale}
            | {"quantity": quantity, **figures, "estimand": effect_words(design, estimand, scale)}
            for (contrast, scale, quantity), figures in found.items()
        ]
        return remark_on_tails(pd.DataFrame(rows)) if rows else pd.DataFrame()
