"""Trajectories by dropout pattern."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws, total
from stanmm.errors import InputError
from stanmm.families import Part
from stanmm.formula.parsing import Formula
from stanmm.priors.component import Dims
from stanmm.priors.distribution import parse
from stanmm.priors.stated import LogPriors, StatedPrior
from stanmm.tables.labels import natural_order
from stanmm.terms.base import BoundTerm, Term, TermInputs
from stanmm.terms.columns import build, independent_columns, normalised
from stanmm.trial.trial import Trial

RARE_VISIT = 0.1


def _last_visit_opens(trial: Trial) -> float:
    """The earliest time that counts as the last visit. A few stragglers do not make a visit."""
    if schedule := trial.schedule:
        counts = np.bincount(schedule.visit_of(trial.time))
        return float(schedule.low[counts >= RARE_VISIT * counts.max()][-1])
    times = pd.Series(trial.time).groupby(trial.subject)
    fullest = times.size() >= times.size().quantile(0.9)
    return float(times.max()[fullest].median() - np.nan_to_num(times.diff().median()) / 2)


class Patterns(BoundTerm):
    """Departures from the commonest pattern, and each arm's probabilities of the patterns."""

    template = "terms/patterns.stan"
    equation = "v_ij' \u0394_{pattern(i)}"

    def __init__(self, term: PatternMixture, inputs: TermInputs) -> None:
        self.stem, self.label, self.parts = "pattern", "pattern", term.parts(inputs)
        self.trial = trial = inputs.trial
        labels = term.of_subjects(inputs)
        self.labels = sorted(natural_order(labels), key=lambda label: -labels.count(label))
        if len(self.labels) < 2:
            raise InputError(
                f"[pattern_mixture]: every subject has the pattern {self.labels[0]!r}. "
                "Define the patterns another way, or remove the term."
            )
        self.code = pd.Index(self.labels).get_indexer(labels)
        self.counts = np.zeros((len(trial.arms), len(self.labels)))
        np.add.at(self.counts, (trial.arm, self.code), 1)
        self.prior = parse("probabilities", term.probabilities, ["dirichlet"])
        text = term.formula or f"1 + `{trial.layout.time}`"
        by_arm = not term.formula and len(trial.arms) > 1 and inputs.preset.patterns_by_arm
        if by_arm:
            text = f"`{trial.layout.arm}` * `{trial.layout.time}`"
        self.matrix = build(Formula(text), trial)
        self.kept = {part.name: self._estimable(part, by_arm) for part in self.parts}
        self.words = f"departures in {text} by pattern, averaged over the patterns' probabilities"

    def _estimable(self, part: Part, by_arm: bool) -> Array:
        """[pattern but the first, column]. An arm too short of a pattern shares the others'."""
        kept = np.ones((len(self.labels) - 1, len(self.matrix.names)), dtype=bool)
        trial, names = self.trial, self.matrix.names
        common = [name in ("Intercept", *trial.aliases(trial.layout.time)) for name in names]
        order = np.argsort(np.logical_not(common), kind="stable")
        for p, label in enumerate(self.labels[1:] if by_arm else []):
            for members in (0, p + 1):
                rows = (self.code[trial.subject] == members) & part.measured
                told: Any = (
                    order[independent_columns(self.matrix.values[rows][:, order])]
                    if rows.any()
                    else []
                )
                kept[p] &= np.isin(range(len(names)), told) | common
            if not kept[p].all():
                trial.table.note(
                    f"Some arm has too few outcomes to tell its own departures for {label!r}, and "
                    "shares those of the others."
                )
        return kept

    def names(self, part: Part) -> list[str]:
        return [
            f"{part.prefix}pattern[{self.labels[p + 1]}]:{self.matrix.names[c]}"
            for p, c in np.argwhere(self.kept[part.name])
        ]

    def design(self, rows: pd.DataFrame, part: Part, pattern: int | None) -> Array:
        subject = rows["_subject"].to_numpy()
        own = np.append(self.code, 0)[np.minimum(subject, len(self.code))]
        member = np.eye(len(self.labels))[own if pattern is None else [pattern] * len(rows), 1:]
        return (member[:, :, None] * self.matrix.on(rows)[:, None])[:, self.kept[part.name]]

    def shift(self, draws: Draws, part: Part, fixed: Array, departures: Array) -> Array:
        """What averaging over the patterns adds to the fixed effects."""
        values, kept = self.matrix.values, self.kept[part.name]
        every = np.zeros((len(departures), *kept.shape))
        every[:, kept] = departures
        mean = draws["pattern_share"][:, :, 1:] @ every
        arm = self.trial.frame["_arm"].to_numpy()
        project = np.linalg.pinv(normalised(fixed)) / np.linalg.norm(fixed, axis=0)[:, None]
        return total(
            mean[:, a] @ (project @ (values * (arm == a)[:, None])).T
            for a in range(len(self.counts))
        )

    def facts(self) -> list[str]:
        totals = zip(self.labels, self.counts.sum(axis=0), strict=True)
        return ["Patterns: " + ", ".join(f"{label} ({n:.0f} subjects)" for label, n in totals)]

    def data(self) -> dict[str, Any]:
        return {
            "patterns": len(self.labels),
            "pattern_count": self.counts,
            "pattern_prior": self.prior.values[0],
        }

    def outputs(self) -> Dims:
        return {"pattern_share": ("arm", "pattern")}

    def coords(self) -> dict[str, list[str]]:
        return {"pattern": self.labels}

    def summaries(self, draws: Draws) -> dict[str, Array]:
        return {
            f"share[{arm}:{label}]": draws["pattern_share"][:, a, p]
            for a, arm in enumerate(self.trial.arms)
            for p, label in enumerate(self.labels)
        }

    def priors(self) -> dict[str, str]:
        return {"share": f"{self.prior} in each arm"}

    @property
    def priors_set_in(self) -> str:
        return "[pattern_mixture]"

    def log_priors(self, draws: Draws) -> LogPriors:
        if (count := self.prior.values[0]) == 1:
            return {}
        stated = StatedPrior("share", self.priors()["share"], 'probabilities = "dirichlet(1)"')
        shares = np.maximum(draws["pattern_share"], np.finfo(float).tiny)
        return {stated: (count - 1) * np.log(shares).sum(axis=(1, 2))}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        """The patterns themselves are given, so their probabilities follow the counts."""
        shares = [rng.dirichlet(counts + self.prior.values[0], n) for counts in self.counts]
        return {"pattern_share": np.stack(shares, axis=1)}


@dataclass(repr=False, kw_only=True)
class PatternMixture(Term):
    """A trajectory for each dropout pattern, with results averaged over the patterns.

    See Little (1993). Without `pattern` or `min_visits`, the patterns are completers and dropouts.

    Parameters
    ----------
    pattern : str, optional
        A column that gives each subject's pattern.
    min_visits : int, optional
        Splits the subjects by whether they have this many rows, with or without an outcome.
    completers : {"last_visit", "last_time"}
        Whether a completer has an outcome at the last planned visit, or at the one latest time.
    formula : str, optional
        What differs by pattern. By default it is each arm's intercept and slope in time.
    probabilities : str
        The prior of the patterns' probabilities in each arm, as "dirichlet(count)".
    part : {"positive", "amount"}, optional
        Under the family "two_part", the one part that the term enters. By default it enters both.

    Examples
    --------
    >>> sm.PatternMixture(min_visits=3)
    """

    section = "pattern_mixture"
    pattern: str | None = None
    min_visits: int | None = None
    completers: Literal["last_visit", "last_time"] = "last_visit"
    formula: str | None = None
    probabilities: str = "dirichlet(1)"

    def check(self) -> None:
        parse("probabilities", self.probabilities, ["dirichlet"])
        if self.pattern and self.min_visits is not None:
            raise InputError("pattern and min_visits both define the patterns. Keep one.")

    def labelled(self) -> list[str]:
        return [self.pattern] if self.pattern else []

    def of_subjects(self, inputs: TermInputs) -> list[str]:
        trial = inputs.trial
        rows = trial.scheduled
        if self.pattern:
            labels = rows[f"_label:{self.pattern}"].groupby(rows["_subject"])
            trial.table.refuse(
                self.pattern,
                labels.transform("nunique") != 1,
                "a subject has no pattern, or several. Give each subject one.",
            )
            return list(labels.first())
        if self.min_visits is not None:
            stays = rows.groupby("_subject").size() >= self.min_visits
            return ["long" if stay else "short" for stay in stays]
        end = trial.time.max() if self.completers == "last_time" else _last_visit_opens(trial)
        finished = set(trial.subject[trial.time >= end])
        return ["completer" if i in finished else "dropout" for i in range(len(trial.subjects))]

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        return [Patterns(self, inputs)]
