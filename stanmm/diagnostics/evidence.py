"""What the checks of a fit look at. Each piece is worked out once, when a check first asks."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.diagnostics.check import NotMade
from stanmm.diagnostics.replicates import Replicates
from stanmm.direct.estimate import Direct, Estimate
from stanmm.estimand.contrasts import pairs
from stanmm.estimand.definition import Estimand
from stanmm.estimand.subgroups import subgroups
from stanmm.estimand.times import visits
from stanmm.model.design import Design
from stanmm.posterior.posterior import Posterior
from stanmm.terms.columns import in_span
from stanmm.trial.visits import shown

COMPARED = ["what", "time", "scale", "median", "spread", "direct", "direct_se", "direct_df"]


def centre_and_spread(draws: Array) -> tuple[float, float]:
    """The median, and the SD that the 95% interval implies. Neither follows a few extreme draws."""
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    return float(median), float((upper - lower) / 3.92)


def free_at_each_visit(design: Design) -> bool:
    """Whether the formula lets each arm have its own mean at each planned visit."""
    trial = design.trial
    if trial.schedule is None:
        return False
    cell = trial.schedule.visit_of(trial.time) * len(trial.arms) + trial.frame["_arm"].to_numpy()
    cells = pd.get_dummies(cell).to_numpy(float)
    return all(in_span(cells, fixed.X).all() for fixed in design.fixed)


class Evidence:
    """`requested` is the estimand of the results. It is the model's own unless another is given.
    `asked` is what the posterior has of it.
    """

    def __init__(self, fit: Posterior, asked: Estimand | None = None) -> None:
        self.fit, self.design, self.trial = fit, fit.design, fit.design.trial
        self.requested = asked or fit._tables.estimand
        self.asked = fit._tables.with_draws(self.requested)

    @functools.cached_property
    def without_borrowing(self) -> Evidence:
        """That of the trial alone, where it was also fitted without its historical controls."""
        return Evidence(self.fit._alone, self.requested)

    @property
    def direct(self) -> Direct:
        return self.fit._tables.direct

    @functools.cached_property
    def estimand(self) -> Estimand:
        """What both the model and the direct estimate can give: differences in the whole trial,
        with outcomes missing at random. Subgroups, ratios and other assumptions are built on it.
        """
        # Where arms vary, both changes start from the same mean, and their gap is that of levels.
        start = None if self.trial.layout.arm_varies else self.asked.change_from
        return replace(
            self.asked.under_mar(),
            change_from=start,
            by=None,
            subgroup=None,
            responder=None,
            scales=self.design.family.scales if self.asked.responder else self.asked.scales,
            weights="proportional",
            measure="difference",
        )

    @functools.cached_property
    def reported(self) -> pd.DataFrame:
        """The table of effects, for the whole trial."""
        return self.fit._tables.effects(self.asked)

    @functools.cached_property
    def replicates(self) -> Replicates:
        if not self.design.family.has_likelihood:
            raise NotMade("the family models the mean alone, so it cannot simulate outcomes")
        return Replicates(self.design, self.fit.draws, self.direct.clustering)

    def require_direct(self) -> None:
        """Give up a check that needs a direct estimate of what the model estimates."""
        if self.trial.layout.arm_varies:
            raise NotMade("there is no direct estimate where subjects or clinics change arm")
        if self.trial.schedule is None:
            raise NotMade("the times follow no plan of visits, so there is no direct estimate")
        if self.design.censored:
            raise NotMade("there is no direct estimate of the mean of values that were censored")
        if self.design.patterns:
            raise NotMade("a pattern mixture and the direct estimate treat dropout differently")

    def _compared(self, rows: list[tuple]) -> pd.DataFrame:
        table = pd.DataFrame(rows, columns=COMPARED)
        return table[table["direct_se"] > 0]

    @functools.cached_property
    def means(self) -> pd.DataFrame:
        """Each arm's mean at each planned visit, by the model and directly."""
        self.require_direct()
        family, times = self.design.family, tuple(visits(self.design))
        estimand = replace(self.estimand, times=times, scales=family.scales, arms=None)
        rows = [
            (
                f"{arm} at {shown(time, self.trial.visits)}",
                time,
                family.main,
                *centre_and_spread(self.fit._tables.margin_draws(estimand)[family.main][:, a, t]),
                *self.direct.estimate({(a, time): 1}, family.main),
            )
            for a, arm in enumerate(self.trial.arms)
            for t, time in enumerate(times)
        ]
        return self._compared(rows)

    def _effects_of(self, estimand: Estimand) -> pd.DataFrame:
        tables, rows = self.fit._tables, []
        direct = tables.direct_effects.estimates(estimand)
        kind = f"{estimand.measure.replace('_', ' ')} of " * estimand.is_ratio
        where = f" where {estimand.by} is {estimand.subgroup}" * (estimand.subgroup is not None)
        for (contrast, time, scale), draws in tables.contrast_draws(estimand).items():
            median, spread = centre_and_spread(draws)
            # A formula with a common baseline makes the first effect zero, whatever the data.
            if spread > 1e-12 * np.ptp(self.trial.y) or time > self.trial.time.min():
                what = f"{kind}{contrast} at {shown(time, self.trial.visits)}{where} ({scale})"
                rows.append(
                    (
                        what,
                        time,
                        scale,
                        median,
                        spread,
                        *direct.get((contrast, time, scale), Estimate()),
                    )
                )
        return self._compared(rows)

    @functools.cached_property
    def effects_at_random(self) -> pd.DataFrame:
        """The same on the main scale, whatever the model assumes of dropout. It can be empty."""
        return self._effects_of(replace(self.estimand, scales=(self.design.family.main,)))

    @functools.cached_property
    def further_effects(self) -> pd.DataFrame:
        """The same for the subgroups and ratios that are reported. `ratio` marks ratios."""
        asked = self.asked
        same = not asked.responder and asked.at_random and asked.weights != "equal"
        ratio = asked.is_ratio and same
        own = replace(self.estimand, by=asked.by, measure=asked.measure if ratio else "difference")
        levels = [*[None] * ratio, *subgroups(self.design, asked.by)]
        tables = [self._effects_of(replace(own, subgroup=level)) for level in levels]
        return pd.concat(tables).assign(ratio=ratio) if tables else pd.DataFrame()

    @functools.cached_property
    def effects(self) -> pd.DataFrame:
        """The effects that are reported, by the model and directly. Where those times or scales
        have no direct estimate, or windows span other times, every planned visit stands in.
        """
        if not pairs(self.design, self.estimand):
            raise NotMade("the model compares no arms")
        self.require_direct()
        table = self._effects_of(self.estimand)
        if table.empty or self.design.model.reporting.windows:
            times, scales = tuple(visits(self.design)), self.design.family.scales
            table = self._effects_of(replace(self.estimand, times=times, scales=scales))
        if table.empty:
            raise NotMade("too few outcomes differ within the arms to give a direct error")
        return table
