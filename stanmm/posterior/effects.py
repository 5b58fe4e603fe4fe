"""Tables of margins, effects and windows, from one fit's draws."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.direct.estimate import Direct
from stanmm.estimand.contrasts import contrasts, pairs
from stanmm.estimand.definition import Estimand, Key
from stanmm.estimand.margins import margins
from stanmm.estimand.request import estimand_of
from stanmm.estimand.subgroups import subgroups
from stanmm.estimand.times import window_times
from stanmm.estimand.words import effect_words, margin_words
from stanmm.model.design import Design
from stanmm.posterior.summary import effects_table, interval, remark_on_tails
from stanmm.trial.visits import as_times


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

    def beside(self, estimand: Estimand, key: Key) -> tuple[float, float, str]:
        """An effect's direct estimate, its standard error, and the effect in words.

        The direct estimate is of a difference in levels in the whole trial, missing at random.
        """
        contrast, time, scale = key
        one, other = pairs(self.design, estimand)[contrast]
        of_levels = estimand.measure == "difference" and estimand.change_from is None
        direct = (np.nan, np.nan)
        if other is not None and of_levels and estimand.at_random and estimand.subgroup is None:
            direct = self.direct.difference((one, other), time, scale)
        return (*direct, effect_words(self.design, estimand, scale))

    def margins(self, estimand: Estimand) -> pd.DataFrame:
        tables = (
            pd.DataFrame(
                {"arm": arm, "time": list(estimand.times), "scale": scale}
                | interval(values[:, a], axis=0)
                | {"median": np.median(values[:, a], axis=0)}
                | {"estimand": margin_words(self.design, estimand, scale)}
            )
            for scale, values in self.margin_draws(estimand).items()
            for a, arm in enumerate(self.design.trial.arms)
        )
        return remark_on_tails(pd.concat(tables, ignore_index=True))

    def _table(self, estimand: Estimand, found: dict[Key, Array], hpd: bool) -> pd.DataFrame:
        table = effects_table(found, {key: self.beside(estimand, key) for key in found}, hpd)
        if estimand.is_ratio:
            table["p_positive"] = [np.mean(values > 1) for values in found.values()]
        return table.assign(r_hat=np.nan) if self.design.model.options.bootstrap else table

    def effects(self, estimand: Estimand | None = None, hpd: bool = False) -> pd.DataFrame:
        """For the whole trial."""
        estimand = estimand or self.estimand
        return self._table(estimand, self.contrast_draws(estimand), hpd)

    def by_subgroup(self, estimand: Estimand, hpd: bool) -> pd.DataFrame:
        """Each subgroup's effects, then each one's against the first's."""
        found = {
            level: self.contrast_draws(replace(estimand, subgroup=level))
            for level in subgroups(self.design, estimand.by)
        }
        (first, base), *others = found.items()
        for level, own in others:
            found[f"{level} {'/' if estimand.is_ratio else '-'} {first}"] = {
                key: values / base[key] if estimand.is_ratio else values - base[key]
                for key, values in own.items()
            }
        return pd.concat(
            self._table(replace(estimand, subgroup=level), own, hpd).assign(
                **{str(estimand.by): level}
            )
            for level, own in found.items()
        )

    def window(self, estimand: Estimand, window: Sequence[float], threshold: float) -> pd.DataFrame:
        window = as_times(self.design.trial.visits, window)
        times, weights = window_times(self.design, window, estimand.at_random)
        estimand, rows = replace(estimand, times=tuple(times), change_from=None), []
        ((scale, curves),) = self.margin_draws(estimand).items()
        words = margin_words(self.design, estimand, scale)
        for contrast, (a, b) in pairs(self.design, estimand).items():
            gap = curves[:, a] - curves[:, b]
            for quantity, values in (("absolute", np.abs(gap)), ("signed", gap)):
                area = values @ weights
                rows.append(
                    {"contrast": contrast, "start": window[0], "end": window[1], "scale": scale}
                    | {"quantity": quantity, **interval(area), "threshold": threshold}
                    | {"p_above": np.mean(area > threshold), "p_below": np.mean(area < -threshold)}
                    | {"median": np.median(area), "estimand": words}
                )
        return remark_on_tails(pd.DataFrame(rows)) if rows else pd.DataFrame()
