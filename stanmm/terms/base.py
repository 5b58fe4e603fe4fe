"""What all terms share."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array, Draws
from stanmm.common.settings import Settings, unknown_keys
from stanmm.errors import InputError
from stanmm.families import Part
from stanmm.formula.parsing import Formula
from stanmm.priors.component import Component
from stanmm.priors.element_prior import Prior
from stanmm.priors.graph import Graph
from stanmm.priors.presets import Preset
from stanmm.priors.registry import PRIORS, as_prior, with_settings
from stanmm.terms.history import History
from stanmm.trial.trial import Trial

Linear = Callable[[Draws], Array]


@dataclass(frozen=True)
class Attendance:
    """A term's elements with their neighbours, and each subject's weight on each element.

    `history` says when each attendance took place, if the term has `time`.
    """

    graph: Graph
    weights: sparse.csr_array
    history: History | None = None


@dataclass
class TermInputs:
    """What a term is bound to.

    `ddp` says that a term is by_cluster. `attendance` is that of each term, by its stem.
    `from_start` says that default priors count time from the first visit.
    """

    trial: Trial
    parts: list[Part]
    preset: Preset
    ddp: bool = False
    attendance: Mapping[str, list[Attendance]] = dataclasses.field(default_factory=dict)
    from_start: bool = False

    def counts_from_start(self, prior: Prior) -> bool:
        """Whether effects may be put on other columns: only where that changes nothing but a
        default prior.
        """
        default = not self.preset.paper and prior.given() is None
        return self.from_start and default and prior.correlated is not False


class BoundTerm(Component):
    """A term on the data. `parts` are those it enters, the amount first."""

    stem: str
    label: str
    parts: list[Part]
    words: str
    equation: str

    def enters(self, part: Part | None) -> bool:
        return any(part is own for own in self.parts)

    def column(self, part: Part) -> int:
        """A part's place, in a term that has one column for each."""
        return [own.name for own in self.parts].index(part.name)

    def linear(self, rows: pd.DataFrame, part: Part) -> Linear:
        """A function from draws to this term's share of a part's predictor, [draw, row]."""
        raise NotImplementedError

    def facts(self) -> list[str]:
        """What was understood of the term's data."""
        return []


@dataclass(repr=False, kw_only=True)
class Term(Settings):
    """`section` is the term's table in a model file; `repeats` allows several of them."""

    section: ClassVar[str]
    repeats: ClassVar[bool] = False
    part: Literal["positive", "amount"] | None = None

    def formulas(self) -> list[Formula]:
        """The term's own formulas, whose columns the visits must have."""
        texts = (getattr(self, name) for name in self.names() if name.endswith("formula"))
        return [Formula(text) for text in texts if text]

    def labelled(self) -> list[str]:
        """Columns of ids in the visits that the term needs."""
        return []

    def parts(self, inputs: TermInputs) -> list[Part]:
        """Those that the term enters. The amount is first, since its effects may be integrated."""
        chosen = [part for part in inputs.parts if self.part in (None, part.name)]
        return sorted(chosen, key=lambda part: not part.is_amount)

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        raise NotImplementedError


@dataclass(repr=False, init=False)
class PriorTerm(Term):
    """A term that also takes its prior's settings, as a model file writes them."""

    prior: Any = None

    def configure(self, **settings: Any) -> None:
        given = settings.pop("prior")
        priors = {
            str(group): as_prior(one)
            for group, one in (given if isinstance(given, Mapping) else {"": given}).items()
        }
        known = self.names() + [name for prior in priors.values() for name in prior.names()]
        problems = []
        for key in settings:
            takers = [name for name, prior in PRIORS.items() if key in prior.names()]
            if key not in known and takers:
                problems.append(f"{key} is a setting of prior = {' or '.join(map(repr, takers))}.")
            else:
                problems += unknown_keys(type(self).__name__, {key: None}, known)
        for field in dataclasses.fields(self):
            setattr(self, field.name, settings.get(field.name, field.default))
        if problems:
            raise InputError(*problems)
        priors = {group: with_settings(prior, settings) for group, prior in priors.items()}
        self.prior = priors if isinstance(given, Mapping) else priors[""]
        self.__post_init__()

    def priors(self) -> dict[str, Prior]:
        """Priors by group, under the key "" where there is one for all."""
        return self.prior if isinstance(self.prior, dict) else {"": self.prior}

    @classmethod
    def from_table(cls, place: str, table: Mapping[str, Any]) -> Self:
        try:
            return cls(**table)
        except InputError as error:
            raise InputError(*(f"{place}: {problem}" for problem in error.problems)) from None

    def to_table(self) -> dict[str, Any]:
        def entry(prior: Prior) -> Any:
            return {"name": prior.name, **prior.to_table()} if prior.to_table() else prior.name

        if isinstance(self.prior, dict):
            return super().to_table() | {"prior": {g: entry(p) for g, p in self.prior.items()}}
        return super().to_table() | {"prior": self.prior.name} | self.prior.to_table()
