"""Chooses the sizes at which trials are simulated, and runs them as simulation studies."""

import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.posterior.planning.luck import Luck
from stanmm.posterior.planning.power_curve import PowerCurve, first_reaching
from stanmm.posterior.planning.trials import TrialMaker
from stanmm.study.runner import Study
from stanmm.study.short_fit import Rule

FEWEST_IN_AN_ARM = 5
SCOUTING, AROUND = (0.5, 1, 2), (0.7, 0.85, 1, 1.2, 1.45)  # times the best guess so far
SCOUTS_SHARE, FEWEST_SCOUTS = 0.05, 4  # of the trials, at each size that is scouted
STRIDE = 3  # between sizes, while the answer lies beyond all those tried
LEVEL = 0.92  # an SD that falls by less than this over one stride has levelled off
GRID = 120


def rough_size(
    sd: float, subjects: int, gains: Array, rule: Rule, target: float, most: int
) -> float:
    """By the normal approximation, for a trial of `subjects` that had this posterior SD."""
    sizes = np.geomspace(2, most, GRID)
    signal = gains * np.sqrt(sizes[:, None] / subjects) / sd
    chances = special.ndtr(signal - special.ndtri(rule.probability)).mean(axis=1)
    return first_reaching(sizes, chances, target)


@dataclass
class Search:
    """`gains` are the true effects' equally likely distances from the threshold."""

    study: Study
    maker: TrialMaker
    rule: Rule
    gains: Array
    target: float
    groups: int | None
    most: int
    found: list[pd.DataFrame] = field(default_factory=list)
    failed: list[pd.DataFrame] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @functools.cached_property
    def step(self) -> int:
        """Arms of about equal size get whole rounds of subjects."""
        sizes = np.bincount(self.maker.design.trial.arm)
        return len(sizes) if np.ptp(sizes) <= 0.1 * sizes.mean() else 1

    @functools.cached_property
    def fewest(self) -> int:
        design = self.maker.design
        sizes = np.bincount(design.trial.arm)
        widest = max(len(fixed.names) for fixed in design.fixed)
        per_subject = len(design.trial.y) / sizes.sum()
        needs = [FEWEST_IN_AN_ARM * sizes.sum() / sizes.min(), 3 * widest / per_subject]
        return self.rounded(max(*needs, 10, 3 * (self.groups or 0)))

    def rounded(self, size: float) -> int:
        return int(np.ceil(size / self.step - 1e-9)) * self.step

    def _allowed(self, sizes: Iterable[float]) -> list[int]:
        return sorted({min(max(self.rounded(size), self.fewest), self.most) for size in sizes})

    def simulate(self, stage: str, maker: TrialMaker, sizes: list[int], each: int) -> pd.DataFrame:
        assert maker.target is not None
        luck = Luck(maker.design, maker.target)
        scenarios = {
            f"{stage}: {size} subjects, {self.rule}": functools.partial(
                maker.draw, size, self.groups, luck=luck
            )
            for size in sizes
        }
        study = replace(self.study, title=self.study.title and stage)
        results, remarks = study.run(scenarios, {"fitted": operator.attrgetter("model")}, each)
        fits, failures = results.estimates, results.failures
        self.failed.append(failures)
        self.remarks += [text for text in remarks if "failures" not in text]
        if 2 * len(failures) > len(sizes) * each:
            raise InputError(
                f"{len(failures)} of {len(sizes) * each} simulated trials, of {sizes[0]} to "
                f"{sizes[-1]} subjects, could not be fitted. If they are too small, give sizes. "
                f"One says: {failures['error'].iloc[0]}"
            )
        return fits.assign(gain=self.rule.gain(fits["truth"]), success=fits["bound"] > 0)

    def add(self, stage: str, sizes: list[int], each: int) -> None:
        self.found.append(self.simulate(stage, self.maker, sizes, each))

    @property
    def fits(self) -> pd.DataFrame:
        return pd.concat(self.found, ignore_index=True)

    def grid(self) -> Array:
        """The curve is never taken beyond the sizes that were tried."""
        tried = self.fits["subjects"]
        return np.geomspace(tried.min(), tried.max(), GRID)

    def answer(self) -> float:
        sizes = self.grid()
        return first_reaching(sizes, PowerCurve(self.fits)(sizes, self.gains), self.target)

    def levelled_off(self) -> bool:
        """Whether more subjects in the same groups have stopped narrowing the posterior."""
        sizes = self.grid()
        if self.groups is None or sizes[-1] < STRIDE * sizes[0]:
            return False
        before, last = PowerCurve(self.fits).sd(np.array([sizes[-1] / STRIDE, sizes[-1]]))
        return bool(last > LEVEL * before)

    def _next_scout(self) -> list[int]:
        answer, sizes = self.answer(), self.grid()
        if answer == np.inf and not self.levelled_off():
            wanted = self._allowed([sizes[-1] * STRIDE])
        else:
            wanted = self._allowed([sizes[0] / STRIDE] if answer == 0 else [])
        return [size for size in wanted if not sizes[0] - 0.5 < size < sizes[-1] + 0.5]

    def run(self, guess: float, trials: int) -> None:
        """Scout a wide range until it holds the answer, then spend the other trials around that."""
        each = max(round(SCOUTS_SHARE * trials), FEWEST_SCOUTS)
        guess = min(max(guess, self.fewest / SCOUTING[0]), self.most / SCOUTING[-1])
        sizes = self._allowed(guess * factor for factor in SCOUTING)
        while sizes:
            self.add("First look", sizes, each)
            sizes = self._next_scout()
        answer = self.answer()
        if 0 < answer < np.inf:
            sizes = self._allowed(answer * factor for factor in AROUND)
        else:
            sizes = sorted(set(self.fits["subjects"]))
        left = max(trials - len(self.fits), trials // 2)
        self.add("Search", sizes, -(-left // len(sizes)))
