"""Finds the columns that hold one measure at several visits, from their names."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from stanmm.cli.starter import names
from stanmm.cli.starter.columns import Column
from stanmm.errors import InputError

OCCASION = f"{names.OCCASIONS}|t|tp|v|fu"
LATER = {"mid": 1, "post": 2, "posttest": 2, "after": 2, "end": 2, "final": 2}
LATER |= {"fu": 3, "fup": 3, "follow": 3, "followup": 3}
GLUED = re.compile(r"(baseline|base|pre|post)(\w{2,})|(\w{2,}?)(baseline|base|pre|post)")


@dataclass(frozen=True)
class _When:
    """`unit` is a key of names.UNITS, or "visit", "number", "word" or "baseline"."""

    unit: str
    number: float


@dataclass
class Measure:
    """`visits` has the time of each column after baseline. `timed` says that the names speak of
    time, as bdi_week4 does and bdi4 does not. Where one visit was picked out of several,
    `earlier` has the columns before it.
    """

    name: str
    visits: dict[str, float]
    baseline: str | None
    unit: str
    timed: bool
    earlier: Sequence[str] = ()

    @property
    def columns(self) -> list[str]:
        return [*filter(None, [self.baseline]), *self.visits]

    def from_baseline(self, column: str) -> Measure:
        """The visits after this one, which is taken as the baseline."""
        later = {name: time for name, time in self.visits.items() if time > self.visits[column]}
        if not later:
            raise InputError(f"--baseline {column} is the last visit. Name an earlier one.")
        name = self.name if len(later) > 1 else next(iter(later))
        return replace(self, name=name, visits=later, baseline=column)


def _unit(word: str) -> str:
    units = (unit for unit, form in names.UNITS.items() if re.fullmatch(form, word))
    return next(units, "visit" if re.fullmatch(OCCASION, word) else "")


def split_words(name: str) -> list[str]:
    """The words of a name, with a prefix or suffix apart: bdipre has bdi and pre."""
    words = names.words_of(name.replace("follow_up", "followup"))
    if len(words) == 1 and words[0] not in ("baseline", "pretest", "posttest"):
        glued = GLUED.fullmatch(words[0])
        words = list(filter(None, glued.groups())) if glued else words
    return words


def _readings(name: str) -> Iterator[tuple[tuple[str, ...], _When]]:
    """Each way to split a name into the measure's words and a time."""
    words = split_words(name)
    for i, word in enumerate(words):
        start, stop = i, i + 1
        if word[0].isdecimal():
            after, before = _unit("".join(words[stop : stop + 1])), _unit(words[i - 1] if i else "")
            start, stop = start - bool(before and not after), stop + bool(after)
            when = _When(after or before or "number", float(word))
        elif names.BEFORE.is_in(word):
            when = _When("baseline", 0)
        elif word in LATER:
            when = _When("word", LATER[word])
        else:
            continue
        yield (*words[:start], *words[stop:]), when


def _measure(stem: tuple[str, ...], found: dict[str, _When]) -> Measure | None:
    first = [name for name, when in found.items() if when.unit == "baseline"]
    first = first or [name for name, when in found.items() if when.number == 0]
    later = {name: when for name, when in found.items() if name not in first}
    units = {when.unit for when in later.values()}
    if len(first) > 1 or not later or len(found) < 2:
        return None
    if units <= set(names.DAYS):
        unit = min(units, key=names.DAYS.__getitem__)
        times = {n: w.number * names.DAYS[w.unit] / names.DAYS[unit] for n, w in later.items()}
    elif len(units) == 1 and "word" not in units:
        unit, times = "visit", {name: when.number for name, when in later.items()}
    else:  # as in post, fu and 12m: the words come first, and the visits are counted
        order = sorted(later, key=lambda n: (later[n].unit != "word", later[n].number))
        unit, times = "visit", {name: float(i) for i, name in enumerate(order, start=1)}
    if len(set(later.values())) < len(later) or len(set(times.values())) < len(times):
        return None
    times = {name: round(times[name], 2) for name in sorted(times, key=times.__getitem__)}
    timed = units != {"number"} or bool(first)
    name = "_".join(stem if stem and stem[0].isalpha() else ("outcome", *stem))
    return Measure(name, times, next(iter(first), None), unit, timed)


def find_measures(columns: list[Column]) -> list[Measure]:
    """Those that speak of time come first, and then those with more visits."""
    by_stem: dict[tuple[str, ...], dict[str, _When]] = defaultdict(dict)
    for column in columns:
        for stem, when in _readings(column.name):
            by_stem[stem][column.name] = when
    found = (_measure(stem, members) for stem, members in by_stem.items())
    measures = [m for m in found if m and not names.TRAIT.names(m.name)]
    return sorted(measures, key=lambda measure: (not measure.timed, -len(measure.columns)))
