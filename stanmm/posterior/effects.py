"""Tables of margins, effects and windows, from one fit's draws."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.direct.estimate import Direct
from stanmm.errors import InputError
from stanmm.estimand.contrasts import changes, contrasts, effect_curves, pairs
from stanmm.estimand.definition import Estimand, Key
from stanmm.estimand.margins import margins
from stanmm.estimand.request import estimand_of
from stanmm.estimand.subgroups import WHOLE_TRIAL, in_each_subgroup
from stanmm.estimand.times import window_times
from stanmm.estimand.words import effect_words, margin_words
from stanmm.model.design import Design
from stanmm.posterior.summary import (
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

    @functools.cached_property
    def direct(self) -> Direct:
        return Direct(self.design)

    @functools.cached_property
    def estimand(self) -> Estimand:
        """The model's own, which its `[effects]` table sets."""
        return estimand_of(self.design)

    def margin_draws(self, estimand: Estimand | None = None) -> Draws:
        """[draw, arm, time] on each scale. They are levels, even where effects are changes."""
        key = (estimand or self.estimand).for_margins()
        if key not in self._kept:
            self._kept[key] = margins(self.design, self.draws, key) if key.times else {}
        return self._kept[key]

    def contrast_draws(self, estimand: Estimand | None = None) -> dict[Key, Array]:
        """[chain, draw] for each contrast, time and scale."""
        found = contrasts(self.design, estimand or self.estimand, self.margin_draws)
        chains = self.design.model.sampler.chains
        return {key: values.reshape(chains, -1) for key, values in found.items()}

    def direct_estimate(self, estimand: Estimand, key: Key) -> tuple[float, float]:
        """An effect's direct estimate and its standard error, or NaN where there is none.

        The direct estimate is of a difference in levels in the whole trial, missing at random.
        """
        contrast, time, scale = key
        one, other = pairs(self.design, estimand)[contrast]
        of_levels = estimand.measure == "difference" and estimand.change_from is None
        if other is not None and of_levels and estimand.at_random and estimand.subgroup is None:
            return self.direct.difference((one, other), time, scale)
        return np.nan, np.nan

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
        for level, own in in_each_subgroup(self.design, self.estimand, between=True).items():
            for (contrast, time, scale), draws in self.contrast_draws(own).items():
                name = contrast if level == WHOLE_TRIAL else in_subgroup(contrast, by, level)
                found[f"{name} at {time:g} ({scale})"] = draws
        return found

    def margins(self, estimand: Estimand) -> pd.DataFrame:
        """The arms' levels. Under `change_from`, further columns hold each arm's change."""
        tables, levels = [], self.margin_draws(estimand)
        changed = changes(self.design, estimand, self.margin_draws)
        for scale, values in levels.items():
            for a, arm in enumerate(self.design.trial.arms):
                columns: dict[str, Any] = {"arm": arm, "time": list(estimand.times), "scale": scale}
                columns |= interval(values[:, a], axis=0)
                columns["median"] = np.median(values[:, a], axis=0)
                columns["estimand"] = margin_words(self.design, estimand, scale)
                if estimand.change_from is not None:
                    change = interval(changed[scale][:, a], axis=0)
                    columns |= dict(zip(CHANGE, change.values(), strict=True))
                tables.append(pd.DataFrame(columns))
        return remark_on_tails(pd.concat(tables, ignore_index=True))

    def effects(
        self, estimand: Estimand | None = None, hpd: bool = False, threshold: float | None = None
    ) -> pd.DataFrame:
        """For the estimand's one subgroup, or else the whole trial."""
        estimand = estimand or self.estimand
        found = self.contrast_draws(estimand)
        words = {scale: effect_words(self.design, estimand, scale) for scale in estimand.scales}
        beside = {key: (*self.direct_estimate(estimand, key), words[key[2]]) for key in found}
        table = effects_table(found, beside, hpd, threshold, estimand.is_ratio)
        return table.assign(r_hat=np.nan) if self.design.model.options.bootstrap else table

    def window(self, estimand: Estimand, window: Sequence[float], threshold: float) -> pd.DataFrame:
        """The mean of each effect over a window of time, which replaces the estimand's times."""
        design, rows = self.design, []
        window = as_times(design.trial.visits, window)
        times, weights = window_times(design, window, estimand.at_random)
        curves = effect_curves(design, replace(estimand, times=tuple(times)), self.margin_draws)
        for (contrast, scale), gap in curves.items():
            for quantity, values in (("absolute", np.abs(gap)), ("signed", gap)):
                area = values @ weights
                rows.append(
                    {"contrast": contrast, "start": window[0], "end": window[1], "scale": scale}
                    | {"quantity": quantity, **interval(area), **past_threshold(area, threshold)}
                    | {"median": np.median(area), "estimand": effect_words(design, estimand, scale)}
                )
        return remark_on_tails(pd.DataFrame(rows)) if rows else pd.DataFrame()
