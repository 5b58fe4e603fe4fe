"""A model bound to a trial's data: its family and all its terms."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import FrozenInstanceError, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws, total
from stanmm.errors import InputError, Problems, listing
from stanmm.families import Part, family_of, normal_part
from stanmm.formula.parsing import Formula
from stanmm.model.crossover import refuse_where_arms_vary
from stanmm.model.indicators import with_indicators
from stanmm.model.likelihood import Likelihood
from stanmm.model.model_file import map_sources
from stanmm.model.options import Sampler
from stanmm.model.reading import ParsedTrial, read_tables, terms_by_stem
from stanmm.model.specification import Specification
from stanmm.priors.carried import Belief, Carried
from stanmm.priors.coefficients import refuse_unknown
from stanmm.priors.component import Component, Dims
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.presets import PRESETS
from stanmm.priors.scale import Scale
from stanmm.tables import Table
from stanmm.terms.base import BoundTerm, TermInputs
from stanmm.terms.brownian import Paths
from stanmm.terms.by_cluster import ByCluster
from stanmm.terms.censored_values import CensoredValues
from stanmm.terms.columns import build, in_span
from stanmm.terms.elements import BoundElementTerm, Elements
from stanmm.terms.fixed import Fixed
from stanmm.terms.historical import Historical
from stanmm.terms.historical_prior import HistoricalPrior
from stanmm.terms.pattern_mixture import Patterns
from stanmm.terms.residual import Residuals
from stanmm.terms.smooth import Smooth
from stanmm.terms.spline import Spline
from stanmm.terms.subject_effects import Effects


@dataclass
class OtherStudies:
    """What one study of several must share with the others."""

    levels: dict[str, list] = field(default_factory=dict)
    elsewhere: list[str] = field(default_factory=list)
    belief: Belief | None = None


class Design:
    """`model` must hold its tables, as `Model.loaded` returns it.

    A design does not change once it is built. What the pilot fit and the sampler decide is kept
    apart, in `inference.tuning.Tuning`.

    The tables are read unless `parsed` is given, as it is from a saved fit.
    """

    def __init__(
        self,
        model: Specification,
        other_studies: OtherStudies | None = None,
        parsed: ParsedTrial | None = None,
    ) -> None:
        self.model, self.other_studies, options = model, other_studies, model.options
        self.preset, problems = PRESETS[options.priors], Problems()
        shared = other_studies or OtherStudies()
        self.parsed = parsed or read_tables(model, shared.levels, shared.elsewhere)
        self.trial, self.sides = self.parsed.trial, options.formulas()[1]
        self.family = family_of(self.trial, options, self.preset)
        self.parts = self.family.parts
        self._check_clock()
        refuse_where_arms_vary(model, self.trial)
        inputs = TermInputs(
            self.trial,
            self.parts,
            self.preset,
            any(getattr(term, "by_cluster", False) for term in model.terms),
            self.parsed.attendance,
            options.time_origin == "first_visit",
        )
        self.terms = self._bind_terms(inputs, problems)
        self.censored: CensoredValues | None = None
        if self.trial.censored.any() and (normal := normal_part(self.parts)):
            self.censored = CensoredValues(self.trial, normal)
            self.terms.append(self.censored)
        self.effects: Effects | None = next(iter(self.terms_of(Effects)), None)
        self.paths: Paths | None = next(iter(self.terms_of(Paths)), None)
        self.patterns: Patterns | None = next(iter(self.terms_of(Patterns)), None)
        self.residuals: Residuals | None = next(iter(self.terms_of(Residuals)), None)
        self.by_cluster: list[ByCluster] = self.terms_of(ByCluster)
        self.elements: list[BoundElementTerm] = self.terms_of(BoundElementTerm)
        self._join_by_cluster(problems)
        self.fixed: list[Fixed] = []
        for part in self.parts:
            with problems.gather():
                self.fixed.append(self._bind_fixed(inputs, part))
        problems.raise_any()
        self._check_coefficient_names()
        self.clusters = self.effects.clusters if self.effects else None
        self._join_clusters()
        if self.residuals and self.effects and not self.clusters:
            count, full = len(self.effects.scale.columns), self.effects.scale.correlated
            self.residuals.check_identified(count * (count + 1) // 2 if full else count)
        self.carried, self.historical = self._carry(), self._borrow()
        self.terms += [self.historical] if self.historical else []
        self.likelihood = Likelihood(
            self.trial, self.parts, self.effects, self.paths, self.by_cluster
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if "likelihood" in vars(self):  # the last thing that __init__ sets
            raise FrozenInstanceError(f"A design cannot change, so {name!r} cannot be set.")
        super().__setattr__(name, value)

    def _check_clock(self) -> None:
        """Refuse what needs time as a number, where the visits have labels or no times."""
        if self.trial.aliases(self.trial.layout.time):
            return
        needs = ("spline", "brownian", "pattern_mixture")
        found = [f"[{term.section}]" for term in self.model.terms if term.section in needs]
        found += ["[stages]"] * bool(self.other_studies and self.trial.visits)
        if found:
            raise InputError(
                f"{listing(found)} needs time as a number or a date. Set time to such a column."
            )

    def _bind_terms(self, inputs: TermInputs, problems: Problems) -> list[BoundTerm]:
        bound_terms: list[BoundTerm] = []
        for stem, term in terms_by_stem(self.model).items():
            with problems.gather():
                bound_terms += term.bind(inputs, stem)
        return bound_terms

    def _bind_fixed(self, inputs: TermInputs, part: Part) -> Fixed:
        known = None
        if self.other_studies:
            known = self.other_studies.belief.names if self.other_studies.belief else []
        formula = self._with_straight_lines(self.sides[part.name], part)
        by = self.model.reporting.by if self.model.options.missing_subgroup else None
        formula = with_indicators(formula, self.trial, part.measured, by)
        given = self.model.options.coefficients
        elements = [bound for bound in self.elements if hasattr(bound, "columns")]
        smooths = self.terms_of(Smooth)
        fixed = Fixed(inputs, part, formula, given, self.patterns, smooths, elements, known)
        if not part.has_likelihood:
            fixed.prior.thicken_defaults()
        return fixed

    def _with_straight_lines(self, formula: Formula, part: Part) -> Formula:
        """A spline penalises bends only, so the formula must hold the lines that it bends."""
        trial = self.trial
        for term in self.model.terms:
            if isinstance(term, Spline) and term.part in (None, part.name):
                time, arm = (trial.aliases(name) for name in (trial.layout.time, trial.layout.arm))
                by_arm = term.by_arm and len(trial.arms) > 1
                for text in [
                    f"`{time[0]}`",
                    *([f"`{arm[0]}`", f"`{arm[0]}`:`{time[0]}`"] if by_arm else []),
                ]:
                    needed = build(Formula(f"0 + {text}"), trial).values
                    if not in_span(needed, build(formula, trial).values).all():
                        formula = Formula(f"{formula.text} + {text}")
                        trial.table.note(f"The spline adds {text} to the fixed effects.")
        return formula

    def _check_coefficient_names(self) -> None:
        names = [name for fixed in self.fixed for name in fixed.names]
        names += [name.removeprefix(f.part.prefix) for f in self.fixed for name in f.names]
        if not self.other_studies:
            refuse_unknown(self.model.options.coefficients, names)

    def _join_clusters(self) -> None:
        effects = self.effects
        if effects is None or self.clusters is None:
            return
        for fixed in self.fixed:
            span = effects.columns.span(fixed.part)
            columns = fixed.X[:, : len(fixed.base)]
            self.clusters.in_fixed[span] = in_span(effects.columns.values[:, span], columns)

    def _join_by_cluster(self, problems: Problems) -> None:
        if self.effects and self.by_cluster:
            attendees = np.unique(np.concatenate([bound.attendees for bound in self.by_cluster]))
            for bound in self.by_cluster:
                with problems.gather():
                    bound.join(self.effects, attendees)

    def _carry(self) -> Carried | None:
        if self.other_studies is None or self.other_studies.belief is None:
            return None
        vectors = {fixed.stem: fixed.names for fixed in self.fixed}
        return Carried(self.other_studies.belief, vectors, self.carriable_scales())

    def _borrow(self) -> HistoricalPrior | None:
        term = next((term for term in self.model.terms if isinstance(term, Historical)), None)
        if term is None:
            return None
        if len(self.trial.arms) < 2 or self.trial.layout.arm_varies:
            raise InputError(
                "[historical] is a prior for the reference arm of a trial with two or more "
                "parallel arms. Remove it, or name such arms in [data]."
            )
        spreads: dict[str, Scale] = {}
        if term.events:  # a normal outcome's mean does not depend on them
            spreads |= {self.effects.stem: self.effects.scale} if self.effects else {}
            spreads |= {bound.stem: bound.distribution.scale for bound in self.terms_of(Elements)}
        return HistoricalPrior(term, self.parsed.earlier, self.fixed[0], spreads)

    def without_historical(self) -> Design:
        """The trial alone: the same model and data, less the historical controls."""
        model = copy.copy(self.model)
        model.terms = [term for term in model.terms if not isinstance(term, Historical)]
        return Design(model, self.other_studies, replace(self.parsed, earlier=None))

    def carriable_scales(self) -> list[Scale]:
        """The scales that mean the same in every study."""
        normal = [self.effects.scale] if self.effects and not self.clusters else []
        return [*(scale for part in self.parts for scale in part.scales), *normal]

    def with_sampler(self, sampler: Sampler) -> Self:
        """The same design under other `[sampler]` settings, on which no component depends."""
        other, model = copy.copy(self), copy.copy(self.model)
        model.sampler = sampler
        vars(other)["model"] = model
        return other

    def fixed_of(self, part: Part) -> Fixed:
        return next(fixed for fixed in self.fixed if fixed.part is part)

    def terms_of(self, kind: type) -> list[Any]:
        return [bound for bound in self.terms if isinstance(bound, kind)]

    def top(self) -> list[Component]:
        """The components of the program, in the order that it presents them."""
        last = filter(None, [self.carried, self.likelihood])
        return [*self.fixed, *self.parts, *self.terms, *last]

    def components(self) -> Iterator[Component]:
        for component in self.top():
            yield from component.walk()

    def _merged(self, each: Callable[[Component], dict[str, Any]]) -> dict[str, Any]:
        return {name: value for one in self.components() for name, value in each(one).items()}

    def stan_data(self, plain: bool = False) -> dict[str, Any]:
        return self._merged(lambda one: one.data() | (one.plain_data() if plain else {}))

    def tuned_data(self, pilot: Pilot) -> dict[str, Any]:
        return self._merged(lambda one: one.tuned_data(pilot))

    def starts(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return self._merged(lambda one: one.start(pilot, rng))

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        return self._merged(lambda one: one.variances(pilot))

    def outputs(self) -> Dims:
        return self._merged(lambda one: one.outputs())

    def coords(self) -> dict[str, list[str]]:
        return self._merged(lambda one: one.coords())

    def derived(self, draws: Draws, pilot: Pilot) -> Draws:
        return self._merged(lambda one: one.derive(draws, pilot))

    def summaries(self, draws: Draws) -> dict[str, Array]:
        return self._merged(lambda one: one.summaries(draws))

    def priors(self) -> dict[str, str]:
        return self._merged(lambda one: one.priors())

    def pinned(self) -> set[str]:
        return {name for component in self.components() for name in component.pinned}

    def predictors(self, rows: pd.DataFrame) -> Callable[[Draws], dict[str, Array]]:
        """From draws to each part's predictor on these rows, before any subject's own effects."""
        bound_terms: list[BoundTerm] = [
            *self.fixed,
            *self.terms_of(Smooth),
            *self.terms_of(Elements),
        ]
        pieces = {
            part.name: [bound.linear(rows, part) for bound in bound_terms if bound.enters(part)]
            for part in self.parts
        }
        return lambda draws: {
            name: total(linear(draws) for linear in own) for name, own in pieces.items()
        }

    def beyond_limits(self, draws: Draws) -> Array | float:
        """[draw, row]: what each censored outcome's true value adds to the recorded one."""
        return self.censored.beyond(draws) if self.censored else 0.0

    def tables(self) -> list[Table]:
        found: list[Table] = []
        map_sources(self.model.to_dict(), lambda table, role, _: found.append(table))
        return found

    def notes(self) -> list[str]:
        """How the data were read, and what was left out."""
        notes = [note for table in self.tables() for note in table.notes]
        if left_out := [name for fixed in self.fixed for name in fixed.unidentified]:
            notes.append(f"This study cannot estimate {listing(left_out, 30)}: left out.")
        return list(dict.fromkeys(notes))
