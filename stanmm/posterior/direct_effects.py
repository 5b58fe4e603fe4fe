"""The direct estimate of any effect: in subgroups, of changes, of pooled arms and of ratios."""

import contextlib

import numpy as np

from stanmm.direct.estimate import Direct, Estimate
from stanmm.errors import InputError
from stanmm.estimand.definition import RESPONDERS, Estimand, Key
from stanmm.estimand.linearised import Cell, linearised
from stanmm.estimand.responders import responded
from stanmm.estimand.subgroups import subgroups


class DirectEffects:
    """`whole` is the direct estimate in the whole trial. Each subgroup is estimated alone."""

    def __init__(self, whole: Direct) -> None:
        self.design, self.whole = whole.design, whole
        self._kept: dict[tuple, Direct] = {(None, None, None, False): whole}

    def within(self, estimand: Estimand, level: str | None, raw: bool) -> Direct:
        """Of the estimand's responders, or else the outcome. `raw` is as in `Direct.within`."""
        key = (None if level is None else estimand.by, level, estimand.responder, raw)
        if key not in self._kept:
            trial, observed = self.design.trial, None
            if estimand.responder and trial.schedule:
                table = responded(trial, estimand.responder, trial.by_visit(trial.y))
                observed = {RESPONDERS: table[trial.subject, trial.schedule.visit_of(trial.time)]}
            among = None if level is None else subgroups(self.design, estimand.by)[level]
            self._kept[key] = self.whole.within(among, observed, raw)
        return self._kept[key]

    def estimates(self, estimand: Estimand, adjusted: bool = False) -> dict[Key, Estimate]:
        """Those that exist. They assume MAR and the trial's own covariates.

        That of responders is from their raw shares, unless it is to be `adjusted` as means are.
        """
        if not estimand.at_random or estimand.weights == "equal" or not self.whole.observed:
            return {}
        raw, found = bool(estimand.responder) and not adjusted, {}

        def mean(cell: Cell) -> tuple[float, np.ndarray]:
            return self.within(estimand, cell.subgroup, raw).mean(cell.scale, cell.arm, cell.time)

        for scale in estimand.scales:
            for time in estimand.times:
                if self.design.trial.schedule.visit_at(time) is None:  # type: ignore[union-attr]
                    continue
                with contextlib.suppress(InputError):  # a ratio of means that are not above zero
                    lines = linearised(self.design, estimand, time, scale, lambda c: mean(c)[0])
                    for contrast, (value, slopes) in lines.items():
                        if np.isfinite(value):
                            influence = np.zeros(len(self.design.trial.subjects))
                            for cell, slope in slopes.items():
                                influence += slope * mean(cell)[1]
                            found[contrast, time, scale] = self.whole.with_error(value, influence)
        return found
