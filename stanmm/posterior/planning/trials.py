"""Draws new trials like a fitted one."""

import copy
import math
import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stanmm.common.arrays import Array
from stanmm.common.limits import check_memory
from stanmm.common.simulated import Simulated
from stanmm.errors import InputError
from stanmm.posterior.planning.effect import (
    Shifter,
    headline,
    true_effects,
    with_shared_weights,
)
from stanmm.posterior.planning.luck import Luck
from stanmm.posterior.planning.outcome_column import OutcomeColumn
from stanmm.posterior.planning.outcomes import draw_outcomes
from stanmm.posterior.planning.parameters import estimates, of_population
from stanmm.posterior.planning.recruitment import Recruitment
from stanmm.posterior.planning.tables import NewTables
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.predict import thinned

MOST_DRAWS = 1000
MOST_RANKED, RANKED_CELLS = 400, 1_000_000  # trials among which a trial's luck is ranked
BYTES_PER_ROW = 1000


@dataclass(repr=False, kw_only=True)
class NewTrial(Simulated):
    """A simulated trial like a fitted one. It is a `simulate.Simulated` that knows its model.

    Attributes
    ----------
    visits : pandas.DataFrame
        A row for each subject and visit. Fits of it are marked as simulated wherever they show.
    truth : dict
        The true effect, keyed as in "drug - placebo at 8".
    model : Model
        The fitted model, holding this trial's tables. `model.fit()` analyses it.
    attendance : pandas.DataFrame or None
        Who attended what, under the first membership term.
    details : dict
        The attendance of each membership term, by the term's name.
    groups : int
        How many separate clinics or therapy groups it has.

    Examples
    --------
    >>> fit.simulate(subjects=300, effect=-3, seed=1).model.fit().effects()
    """

    model: Any
    groups: int = 0
    _luck: float = 0.0


def check_count(name: str, value: Any, lowest: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < lowest:
        raise InputError(f"{name} = {value!r} should be a whole number, at least {lowest}.")


def check_number(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} = {value!r} should be a number.")


def _refuse_unplannable(fit: Posterior) -> None:
    design = fit.design
    if not design.family.has_likelihood:
        raise InputError(
            f"The {design.family.name} family models the mean alone, so it cannot simulate a "
            'trial. Fit a family with a distribution, such as "beta_binomial" or "gaussian".'
        )
    if fit.info.get("edited"):
        raise InputError(
            "The fit ran an edited program, and a simulated trial would lack the edit. Fit the "
            "model without code, or write the simulator for simulation_study."
        )
    subject = design.trial.layout.subject
    if design.trial.aliases(subject):
        raise InputError(
            f"The formula has a fixed effect of {subject}, which says nothing of new subjects. "
            f"Use (1 | {subject}) in its place."
        )


class TrialMaker:
    """With `uncertain`, each trial has a posterior draw of its own in place of the estimates.

    An effect is set by one shift of all the draws, so they keep their spread around it.
    """

    def __init__(
        self, fit: Posterior, uncertain: bool, time: Any, scale: str | None, arms: Any
    ) -> None:
        _refuse_unplannable(fit)
        self.design = design = fit.design
        self.target = headline(design, time, scale, arms)
        with_subjects = bool(self.target and self.target.true.shifted)
        draws = thinned(of_population(design, fit.draws, with_subjects), MOST_DRAWS)
        self.estimates, self.uncertain = estimates(design, draws), uncertain
        self.draws = draws if uncertain else self.estimates
        self.recruitment, self.outcome = Recruitment(design), OutcomeColumn(design)
        self.effect: float | None = None  # where every trial has the same

    def with_effect(self, effect: float | None, uncertain: bool | None = None) -> Self:
        """None keeps the fitted effect."""
        other, target = copy.copy(self), self.target
        if uncertain is False:
            other.draws, other.uncertain = self.estimates, False
        if effect is not None:
            check_number("effect", effect)
            if target is None:
                raise InputError(
                    "The model has no effect to set. It needs two arms, or change_from in "
                    "[effects]."
                )
            if effect == 0:
                other.draws = with_shared_weights(other.draws, target)
                other.estimates = with_shared_weights(other.estimates, target)
            shifter = Shifter(self.design, target)
            shifts = shifter.solve(other.estimates, other.draws, effect)
            other.draws = shifter.shifted(other.draws, shifts)
        if target and not other.uncertain:
            other.effect = float(other.effects()[0] if effect is None else effect)
        return other

    def effects(self) -> Array:
        """The true effect under each of the draws."""
        assert self.target is not None
        return true_effects(self.design, self.draws, self.target)

    def draw(
        self, subjects: int, groups: int | None, seed: int | None, luck: Luck | None = None
    ) -> NewTrial:
        design, rng = self.design, np.random.default_rng(seed)
        check_count("subjects", subjects)
        if groups is not None:
            check_count("groups", groups)
        size = subjects * len(design.trial.scheduled) // len(design.trial.subjects)
        check_memory(BYTES_PER_ROW * size, f"{size:,} simulated rows", "Ask for fewer subjects.")
        at = rng.integers(len(next(iter(self.draws.values()))))
        parameters = {name: values[[at]] for name, values in self.draws.items()}
        recruits = self.recruitment.draw(subjects, groups, rng)
        rows = self.recruitment.rows(recruits, rng)
        count = int(np.clip(RANKED_CELLS // len(rows), 20, MOST_RANKED)) if luck else 1
        values = draw_outcomes(design, parameters, rows, recruits.copy[rows["_new"]], count, rng)
        tables = NewTables(design, self.recruitment, recruits, rows, self.outcome, values[0])
        truth = {}
        if target := self.target:
            known = self.effect is not None
            effect = self.effect if known else true_effects(design, parameters, target)[0]
            truth[target.name] = float(effect or 0)
        return NewTrial(
            tables.visits,
            truth,
            next(iter(tables.attendance.values()), None),
            tables.attendance,
            model=tables.model,
            groups=recruits.groups,
            _luck=luck.of_first(rows, recruits.unit[rows["_new"]], values, rng) if luck else 0.0,
        )
