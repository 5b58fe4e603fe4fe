"""Which column is the time, whether its visits were planned, and which of them is the baseline."""

import contextlib
import re
from dataclasses import dataclass
from itertools import product

import pandas as pd

from stanmm.cli.starter import names
from stanmm.cli.starter.choices import NONE, Choices, Question
from stanmm.cli.starter.columns import Column, Columns, distinct, names_of, repeats
from stanmm.errors import InputError
from stanmm.tables import events
from stanmm.tables.clock import read_times
from stanmm.trial.schedule import MOST_VISITS
from stanmm.trial.visits import visit_times

STANDARD = ("avisitn", "avisit", "redcap_event_name", "visitnum")
BASELINE_FLAG = re.compile(r"ablfl|\w\wblfl", re.IGNORECASE)
MOSTLY = 0.9


def is_planned(time: Column, subjects: int) -> bool:
    """Whether there are a few visits, with a good share of the subjects at most of them."""
    usual = time.codes.value_counts().median()
    return time.count <= MOST_VISITS and not time.dated and usual >= max(2, subjects / 4)


def rises(column: Column, subject: Column) -> bool:
    """Whether it nearly always goes up from one of a subject's rows to the next."""
    steps = column.values.groupby(subject.codes).diff().dropna()
    return column.dated or (len(steps) > 0 and (steps > 0).mean() > MOSTLY)


def _keeps_to(actual: Column, visit: Column) -> bool:
    """Whether actual times stay close to their visit's. Dates cannot say, as entry is staggered."""
    off = actual.values - actual.values.groupby(visit.codes).transform("mean")
    return not actual.numeric or off.var() < (1 - MOSTLY) * actual.values.var()


def _for_repeated_rows(columns: Columns, subject: Column) -> tuple[list[Column], bool]:
    changing = [c for c in columns.besides(subject) if c.varies_in(subject) and not c.counts_rows]
    named = [c for c in changing if names.TIME.names(c.name)]
    named = [
        c for c in named if not names.EXPOSURE.names(c.name) or not repeats(subject, c)
    ] or named
    named = named or [c for c in changing if c.name.casefold() == "age"]
    fewest = min((repeats(subject, c) for c in named), default=0)
    named = [c for c in named if repeats(subject, c) <= fewest + 1 - MOSTLY]
    # Of columns that say the same, one of weeks says more than one of visit numbers or labels.
    spans = names.Meaning(names.SPANS)
    named.sort(key=lambda c: (not c.numeric, not spans.is_in(c.name), c.values.max() == c.count))
    planned = distinct(c for c in named if is_planned(c, subject.count))
    actual = distinct(c for c in named if not is_planned(c, subject.count) and rises(c, subject))
    if planned:
        coarsest = min(planned, key=lambda column: column.count)
        nested = [c for c in planned if c.numeric and not coarsest.varies_in(c)]
        # A study day can look planned too, but it only scatters about the visits.
        scattered = [c for c in nested if c is not coarsest and _keeps_to(c, coarsest)]
        if repeats(subject, coarsest) == fewest:
            planned = [c for c in planned if c not in scattered]
        rivals = [c for c in actual if not _keeps_to(c, planned[0])]
        return planned + rivals, len(planned + rivals) == 1
    if actual:
        return actual, sum(c.numeric for c in actual) <= 1
    unnamed = [c for c in changing if repeats(subject, c) < 1 - MOSTLY]
    likely = [c for c in unnamed if is_planned(c, subject.count) or rises(c, subject)]
    return distinct(
        named + sorted(likely or changing, key=lambda c: (c.count, not c.numeric))
    ), False


def _numbers_each_visit(numbers: Column, labels: Column) -> bool:
    """Whether every planned visit has a number, and no two share one."""
    pairs = pd.DataFrame({"label": labels.labels, "number": numbers.labels}).drop_duplicates()
    planned = [label for label in labels.levels if not names.UNPLANNED.search(label)]
    given = pairs["number"][pairs["label"].isin(planned)]
    return bool(given.notna().all() and given.is_unique)


def choose_time(columns: Columns, subject: Column | None, choices: Choices) -> Column | None:
    """None where there is one row for each subject, and all are at one time."""
    standard = [column for column in columns.called(*STANDARD) if column.count > 1]
    for labels, numbers in product(columns.called("avisit"), columns.called("avisitn")):
        standard = standard if _numbers_each_visit(numbers, labels) else [labels]
    if standard:
        found, sure = names_of(standard), True
    elif subject and not subject.unique:
        candidates, sure = _for_repeated_rows(columns, subject)
        found = names_of(candidates)
        if instances := [c for c in columns.called("redcap_repeat_instance") if c.count > 1]:
            clocks = [c for c in candidates if rises(c, subject) or names.TIME.is_in(c.name)]
            found, sure = names_of(instances + clocks), False
    else:  # each period may have subjects of its own
        rows = len(columns.table.frame)
        named = [c for c in columns.besides(subject) if names.TIME.names(c.name)]
        few = [c for c in named if c.count <= min(MOST_VISITS, rows / 5) and not c.dated]
        even = [c for c in few if 4 * c.codes.value_counts().min() >= rows / c.count]
        found = [*names_of(even), NONE]
        sure = not even or (len(even) == 1 and names.PERIOD.names(even[0].name))
    question = Question("time", "Which column is the time or visit?", found, [*columns, NONE])
    return columns.get(choices.choose(question, sure))


@dataclass
class Visits:
    """`times` has the number of each label, in order. `listed` says that the model file must list
    them, and `labelled` that a formula sees labels. `titles` has the visits' names in words.
    Where the times are `ages`, 0 is only where they were centred. `marked` is the visit that
    another column shows to be the baseline.
    """

    times: dict[str, float]
    titles: dict[str, str]
    listed: bool = False
    labelled: bool = False
    ages: bool = False
    marked: str | None = None

    @property
    def baseline(self) -> str | None:
        """The last visit before treatment, where its name, a time of 0 or a mark shows that."""
        words = {label: names.words_of(title) for label, title in self.titles.items()}
        named = [v for v in self.times if words[v] and names.BEFORE.names(words[v][0])]
        zero = [v for v, time in self.times.items() if time == 0]
        if self.ages:
            return None
        if self.labelled:  # mere places in a list are counted from 0 too
            zero = [v for v in zero if "0" in words[v] or events.BEFORE.search(v.casefold())]
        found = next(reversed(named or zero), self.marked)
        return None if found == next(reversed(self.times), None) else found

    def after(self, visit: str) -> list[str]:
        return [label for label, time in self.times.items() if time > self.times[visit]]

    def off_plan(self) -> list[str]:
        """Unscheduled visits, and those that repeat each subject's last one."""
        timed = sum(any(map(str.isdigit, title)) for title in self.titles.values()) > 1
        return [
            label
            for label, title in self.titles.items()
            if names.UNPLANNED.search(title) or (timed and names.LAST_SEEN.search(title))
        ]


def _order_of_rows(time: Column, subject: Column) -> list[str]:
    """Labels in the order that every subject has them, unless that is just the alphabet's."""
    labels = time.labels.dropna()
    fullest = subject.codes[labels.index].mode()[0]
    order = list(dict.fromkeys([*labels[subject.codes == fullest], *labels]))
    steps = labels.map(order.index).groupby(subject.codes).diff()
    first = [label for label in order if names.BEFORE.is_in(label)]
    if len(order) == 2 and len(first) == 1:
        return first + [label for label in order if label not in first]
    alphabetical = order == sorted(order, key=str.casefold) and not names.BEFORE.is_in(order[0])
    return [] if alphabetical or (steps < 0).any() else order


def _marked_as_baseline(columns: Columns, time: Column) -> str | None:
    """The one visit with CDISC's baseline flag, or the one at which another clock reads 0."""
    for column in columns.values():
        if BASELINE_FLAG.fullmatch(column.name):
            marked = time.labels[column.labels == "Y"]
        elif column is not time and names.TIME.is_in(column.name) and column.values.min() == 0:
            marked = time.labels[column.values.index[column.values == 0]]
            if len(marked) < time.labels[column.values.index].isin(marked).sum():
                continue
        else:
            continue
        shares = marked.value_counts(normalize=True)
        if len(shares) and shares.iloc[0] > MOSTLY:
            return str(shares.index[0])
    return None


def read_schedule(columns: Columns, time: Column, subject: Column | None) -> Visits:
    """The visits in order; none where `check` will have to ask for it."""
    visits = _in_order(columns, time, subject)
    marked = _marked_as_baseline(columns, time)
    visits.marked = marked if marked in visits.times else None
    return visits


def _in_order(columns: Columns, time: Column, subject: Column | None) -> Visits:
    wording = [c for c in columns.besides() if names.TIME.names(c.name) and not c.numeric]
    title = next((c for c in wording if not c.dated and not c.varies_in(time)), time)
    titles = title.labels.groupby(time.labels).first().fillna("").to_dict()
    ids = subject.labels if subject else pd.Series("", time.labels.index)
    with contextlib.suppress(InputError):
        if by_label := visit_times(columns.table, time.name, None):
            return Visits(by_label, titles, labelled=True)
        times = read_times(columns.table, time.name, ids).dropna()
        # REDCap's dose_1 and visit_1 both read as time 1.
        apart = ids.to_frame("id").assign(time=times, label=time.labels).dropna()
        if time.dated or apart.duplicated(["id", "time"]).sum() == apart.duplicated().sum():
            by_label = times.groupby(time.labels).first().dropna().sort_values().to_dict()
            return Visits(by_label, titles, ages=names.TRAIT.names(time.name))
    if time.numeric or time.dated:
        return Visits(time.values.groupby(time.labels).first().sort_values().to_dict(), titles)
    order = _order_of_rows(time, subject) if subject else []
    return Visits({v: float(i) for i, v in enumerate(order)}, titles, bool(order), labelled=True)
