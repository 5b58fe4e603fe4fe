"""A model bound to a trial's data: its family and all its blocks."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws, total
from stanmm.errors import Problems, listing
from stanmm.families import FAMILIES, Part
from stanmm.model.likelihood import Likelihood
from stanmm.model.model_file import map_sources
from stanmm.model.specification import Specification
from stanmm.priors.carried import Belief, Carried
from stanmm.priors.coefficients import refuse_unknown
from stanmm.priors.piece import Piece
from stanmm.priors.presets import PRESETS
from stanmm.priors.scale import Scale
from stanmm.tables import Table
from stanmm.tables.formula import Formula
from stanmm.tables.trial import Trial
from stanmm.terms.base import Block, Context
from stanmm.terms.brownian import Paths
from stanmm.terms.by_cluster import ByCluster
from stanmm.terms.columns import build, in_span
from stanmm.terms.elements import ElementBlock, Elements
from stanmm.terms.fixed import Fixed
from stanmm.terms.membership import Membership
from stanmm.terms.pattern_mixture import Patterns
from stanmm.terms.smooth import Smooth
from stanmm.terms.spline import Spline
from stanmm.terms.subject_effects import Effects


@dataclass
class Staging:
    """What one study of several must share with the others."""

    levels: dict[str, list] = field(default_factory=dict)
    elsewhere: list[str] = field(default_factory=list)
    belief: Belief | None = None


class Design:
    """`model` must hold its tables, as `Model.loaded` returns it."""

    def __init__(self, model: Specification, staging: Staging | None = None) -> None:
        self.model, self.staging, options = model, staging, model.options
        problems = Problems()
        with problems.gather():
            self.trial = self._read_trial()
            self.family = FAMILIES[options.family](self.trial, options)
        if problems.found:
            self._check_attendance(problems)
        problems.raise_any()
        self.parts, self.preset = self.family.parts, PRESETS[options.priors]
        self.gaussian = next((part for part in self.parts if part.gaussian), None)
        self.logit = next((part for part in self.parts if not part.gaussian), None)
        context = Context(
            self.trial,
            self.parts,
            self.preset,
            any(getattr(term, "by_cluster", False) for term in model.terms),
            frozenset(staging.elsewhere if staging else ()),
            options.time_origin == "first_visit",
        )
        self.terms = self._bind_terms(context, problems)
        self.effects: Effects | None = next(iter(self.blocks_of(Effects)), None)
        self.paths: Paths | None = next(iter(self.blocks_of(Paths)), None)
        self.patterns: Patterns | None = next(iter(self.blocks_of(Patterns)), None)
        self.by_cluster: list[ByCluster] = self.blocks_of(ByCluster)
        self.elements: list[ElementBlock] = self.blocks_of(ElementBlock)
        self._join_by_cluster(problems)
        self.fixed: list[Fixed] = []
        for part in self.parts:
            with problems.gather():
                self.fixed.append(self._bind_fixed(context, part))
        problems.raise_any()
        self._check_coefficient_names()
        self.clusters = self.effects.clusters if self.effects else None
        self._join_clusters()
        self.sigma = None
        if self.gaussian:
            self.sigma = Scale(
                "sigma",
                "residual",
                options.residual(),
                context.preset,
                "residual",
                self.gaussian.scale,
            )
        self.carried = self._carry()
        self.likelihood = Likelihood(self)

    def _read_trial(self) -> Trial:
        model, layout = self.model, self.model.layout
        outcome, self.sides = model.options.formulas()
        variables: dict[str, bool] = {}
        for formula in [*self.sides.values(), *(f for t in model.terms for f in t.formulas())]:
            for name, categorical in formula.variables.items():
                variables[name] = variables.get(name, False) or categorical
        for name in filter(None, (layout.time, layout.arm)):
            variables.setdefault(name, False)
        labelled = [name for term in model.terms for name in term.labelled()]
        levels = self.staging.levels if self.staging else None
        return Trial(
            layout.file, layout, outcome, variables, labelled, model.options.trials, levels
        )

    def _check_attendance(self, problems: Problems) -> None:
        """Look for problems in the attendance too, so that one run reports them all."""
        layout = self.model.layout
        for term in self.model.terms:
            if isinstance(term, Membership) and not self.staging:
                with problems.gather():
                    known = set(layout.file.labels(layout.subject).dropna())
                    term.attendance(term.file, layout.subject, known)

    def _bind_terms(self, context: Context, problems: Problems) -> list[Block]:
        totals, seen = Counter(term.section for term in self.model.terms), Counter[str]()
        blocks: list[Block] = []
        for term in self.model.terms:
            seen[term.section] += 1
            number = seen[term.section] if totals[term.section] > 1 else ""
            with problems.gather():
                blocks += term.bind(context, f"{term.section}{number}")
        return blocks

    def _bind_fixed(self, context: Context, part: Part) -> Fixed:
        known = None
        if self.staging:
            known = self.staging.belief.names if self.staging.belief else []
        formula = self._with_straight_lines(self.sides[part.name], part)
        given = self.model.options.coefficients
        elements = [block for block in self.elements if hasattr(block, "columns")]
        smooths = self.blocks_of(Smooth)
        fixed = Fixed(context, part, formula, given, self.patterns, smooths, elements, known)
        if self.model.options.family == "fractional":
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
        if not self.staging:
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
            attendees = np.unique(np.concatenate([block.attendees for block in self.by_cluster]))
            for block in self.by_cluster:
                with problems.gather():
                    block.join(self.effects, attendees)

    def _carry(self) -> Carried | None:
        if self.staging is None or self.staging.belief is None:
            return None
        vectors = {fixed.stem: fixed.names for fixed in self.fixed}
        return Carried(self.staging.belief, vectors, self.carriable_scales())

    def carriable_scales(self) -> list[Scale]:
        """The scales that mean the same in every study."""
        normal = [self.effects.scale] if self.effects and not self.clusters else []
        return [*filter(None, [self.sigma]), *normal]

    def blocks_of(self, kind: type) -> list[Any]:
        return [block for block in self.terms if isinstance(block, kind)]

    def top(self) -> list[Piece]:
        """The pieces of the program, in the order that it presents them."""
        last = filter(None, [self.carried, self.likelihood])
        return [*self.fixed, *filter(None, [self.sigma]), *self.terms, *last]

    def pieces(self) -> Iterator[Piece]:
        for piece in self.top():
            yield from piece.walk()

    def gathered(self, method: str, *arguments: Any) -> dict[str, Any]:
        """One method's entries from every piece."""
        merged: dict[str, Any] = {}
        for piece in self.pieces():
            merged |= getattr(piece, method)(*arguments)
        return merged

    def pinned(self) -> set[str]:
        return {name for piece in self.pieces() for name in piece.pinned}

    def predictors(self, rows: pd.DataFrame) -> Callable[[Draws], dict[str, Array]]:
        """From draws to each part's predictor on these rows, before any subject's own effects."""
        blocks: list[Block] = [*self.fixed, *self.blocks_of(Smooth), *self.blocks_of(Elements)]
        pieces = {
            part.name: [block.linear(rows, part) for block in blocks if block.enters(part)]
            for part in self.parts
        }
        return lambda draws: {
            name: total(linear(draws) for linear in own) for name, own in pieces.items()
        }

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
