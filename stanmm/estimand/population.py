"""The people that a margin averages over: everyone's covariates, and one arm's attendance."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, choose, listing
from stanmm.model.design import Design
from stanmm.terms.elements import BoundElementTerm, Elements
from stanmm.terms.timed_elements import TimedElements
from stanmm.trial.every_visit import at_visits
from stanmm.trial.kinds import Kind, varies_within_subjects
from stanmm.trial.trial import Trial

MOST_PAIRS = 600
MOST_EQUAL_CELLS = 20_000
BY_PERIOD = 0.01  # the level at which attendance is found to differ between cross-sections
STRIDES = (0.0, (5**0.5 - 1) / 2, 2**0.5 - 1)


def elements_of(design: Design, given: str | None = None) -> str:
    """Which elements a margin is for."""
    chosen = given or design.model.reporting.elements or ("zero" if design.preset.paper else "new")
    choose("elements", chosen, ["new", "delivered", "zero"])
    return chosen


@dataclass
class Population:
    """Kinds of people, all in one arm. `_at` numbers a row's time, and `_share` is its share.

    By the stem of each term, `totals` has the rows' total weights on its elements, and `loads`
    what else matters of those weights. `_kind` numbers the kinds of attendance, and `counts` says
    how many of the arm's subjects had each.

    `_state` numbers the values, at each time, of attendance that changes, such as being off
    treatment. `holders` is [state, subject], and averages over the subjects who were in a state.
    """

    arm: int
    rows: pd.DataFrame
    totals: dict[str, Array]
    loads: dict[str, Any]
    counts: Array = field(default_factory=lambda: np.ones(1))
    holders: sparse.csr_array | None = None

    def bootstrap(self, draws: int) -> Draws:
        """Weights with a mean of one, by draw. The arm's subjects are only a sample of how new
        people would attend, so each draw has shares of its own: the Bayesian bootstrap.
        """
        found = {"kind_weight": np.ones((draws, 1))}
        if len(self.counts) > 1:
            size = (draws, len(self.counts))
            gamma = np.random.default_rng(self.arm).gamma(self.counts, size=size) + 1e-300
            gamma = gamma / gamma.mean(axis=0)
            found["kind_weight"] = gamma / (gamma @ self.counts / self.counts.sum())[:, None]
        if self.holders is not None:
            size = (draws, self.holders.shape[1])
            own = np.random.default_rng([self.arm, 0, 1]).standard_exponential(size, np.float32)
            found["subject_weight"] = own / own.mean(axis=0)
        return found

    @functools.cached_property
    def _cells(self) -> tuple[Array, Array]:
        """Each time, kind and state that occur together, and the cell of each row."""
        codes = self.rows[["_at", "_kind", "_state"]].to_numpy()
        cells, of_row = np.unique(codes, axis=0, return_inverse=True)
        return cells.T, of_row.ravel()

    @functools.cached_property
    def by_kind(self) -> sparse.csr_array:
        """[cell, row]: the shares that average the rows."""
        return sparse.csr_array((self.rows["_share"], (self._cells[1], range(len(self.rows)))))

    def reweighted(self, by_cell: Draws, weights: Draws) -> Draws:
        """From [draw, cell] to [draw, time], under the weights that `bootstrap` gave."""
        at, kind, state = self._cells[0]
        weight, to_times = weights["kind_weight"][:, kind], np.eye(at.max() + 1)[at]
        if self.holders is not None:
            weight = weight * (self.holders @ weights["subject_weight"].T).T[:, state]
            weight /= ((weight * self.by_kind.sum(axis=1)) @ to_times)[:, at]
        return {scale: (values * weight) @ to_times for scale, values in by_cell.items()}

    @property
    def averaging(self) -> sparse.csr_array:
        """[time, row]"""
        return sparse.csr_array((self.rows["_share"], (self.rows["_at"], range(len(self.rows)))))


@dataclass
class _Traits:
    """Some traits of a set of people, who all count equally.

    `histories` code their attendance over time. The kinds that they give hold at every time.
    """

    columns: pd.DataFrame
    totals: dict[str, Array] = field(default_factory=dict)
    loads: dict[str, Any] = field(default_factory=dict)
    histories: list[Array] = field(default_factory=list)

    def attend(self, bound: BoundElementTerm, weights: sparse.csr_array, elements: str) -> None:
        self.totals[bound.stem], self.loads[bound.stem] = weights.sum(axis=1), weights
        if isinstance(bound, Elements) and elements == "new":
            self.loads[bound.stem] = bound.distribution.loads(weights)

    @functools.cached_property
    def kind(self) -> Array:
        """A code that is the same for people who are alike, in order of their traits."""
        keys = [np.zeros(len(self.columns)), *self.totals.values(), *self.histories]
        keys += [pd.factorize(values, sort=True)[0] for _, values in self.columns.items()]
        for loads in self.loads.values():
            mixed = loads @ np.random.default_rng(0).uniform(1, 2, loads.shape[1])
            keys.append(mixed.astype(np.float32))
        return np.unique(np.array(keys, np.float32).T, axis=0, return_inverse=True)[1].ravel()


def _paired(sets: list[_Traits]) -> tuple[Array, Array]:
    """People made of one member of each set, [set, person], and their shares.

    Where there would be too many, the sets are laid side by side in orders that spread each
    evenly over the others. Each set keeps its own distribution exactly.
    """
    kinds = [np.unique(one.kind, return_index=True, return_counts=True)[1:] for one in sets]
    sizes = [len(first) for first, _ in kinds]
    if np.prod(sizes, dtype=float) <= max(MOST_PAIRS, *sizes):
        grid = np.indices(sizes).reshape(len(sets), -1)
        shares = [counts[at] / counts.sum() for (_, counts), at in zip(kinds, grid, strict=True)]
        share = np.prod(shares, axis=0)
    else:
        edges = np.unique(np.concatenate([np.linspace(0, 1, len(one.kind) + 1) for one in sets]))
        middle, codes = (edges[1:] + edges[:-1]) / 2, []
        for one, stride in zip(sets, STRIDES, strict=True):
            rank = np.argsort(np.argsort(np.arange(len(one.kind)) * stride % 1, kind="stable"))
            codes.append(np.sort(one.kind)[rank][(middle * len(rank)).astype(int)])
        grid, which = np.unique(codes, axis=1, return_inverse=True)
        share = np.bincount(which.ravel(), np.diff(edges))
    return np.array([first[at] for (first, _), at in zip(kinds, grid, strict=True)]), share


def _nearest(trial: Trial, names: list[str], time: float) -> pd.DataFrame:
    """A row for each subject who has these columns: the nearest one, with an outcome if any."""
    rows = trial.scheduled.dropna(subset=names)
    order = np.lexsort(((rows["_time"] - time).abs(), rows["_y"].isna(), rows["_subject"]))
    return rows.iloc[order].drop_duplicates("_subject")


def _followed(trial: Trial, rows: pd.DataFrame, arm: int | None, time: float) -> pd.DataFrame:
    """The nearest rows of an arm's subjects, or of all, who were being followed at that time."""
    rows = rows if arm is None else rows[rows["_arm"] == arm]
    distance = (rows["_time"] - time).abs()
    if trial.schedule:
        visit = trial.schedule.visit_of(rows["_time"].to_numpy())
        return rows[visit == visit[distance.argmin()]]
    reached = rows.groupby("_subject")["_time"].transform("max")
    rows = rows[reached >= min(time, reached.median())]
    return rows.loc[distance[rows.index].groupby(rows["_subject"]).idxmin()]


def _repeated(
    rows: pd.DataFrame, bound_terms: list[BoundElementTerm], elements: str
) -> pd.DataFrame:
    """Enough copies of the rows for new elements under a Dirichlet process to be averaged over."""
    drawn = [b for b in bound_terms if isinstance(b, Elements) and elements == "new"]
    copies = max((-(-bound.distribution.copies // len(rows)) for bound in drawn), default=1)
    return rows.iloc[np.tile(range(len(rows)), copies)]


def _attendance(
    rows: pd.DataFrame, names: list[str], bound_terms: list[BoundElementTerm], elements: str
) -> _Traits:
    """Under a term with times, this has all that a subject ever attended."""
    rows = _repeated(rows, bound_terms, elements)
    traits, subject = _Traits(rows[names]), rows["_subject"].to_numpy()
    for bound in bound_terms:
        if isinstance(bound, TimedElements):
            traits.attend(bound, bound.weights[subject], elements)
            traits.histories.append(bound.history.codes(bound.weights.shape[0])[subject])
        else:
            traits.attend(bound, bound.rows_to_elements(rows), elements)
    return traits


def _moves(trial: Trial, bound: BoundElementTerm) -> bool:
    """Whether a subject's element can differ from visit to visit."""
    if not bound.by_visit:
        return False
    element = bound.rows_to_elements(trial.frame) @ np.arange(1, len(bound.graph) + 1)
    return varies_within_subjects(trial.frame.assign(_element=element), "_element")


def steady(trial: Trial) -> bool:
    """Whether each subject has the same covariates and attendance columns at every visit."""
    attended = trial.of_kind(Kind.ATTENDANCE)
    return not (trial.of_kind(Kind.LATER, Kind.EXTERNAL) or _changing(trial, attended))


def _changing(trial: Trial, attended: list[str]) -> list[str]:
    """The columns of attendance whose values in an arm depend on the time."""

    def by_period(name: str) -> bool:
        # The days around a single visit look like cross-sections, but attendance is alike on all.
        assert trial.schedule is not None
        codes = trial.frame[name].rank()
        means = codes.groupby(trial.schedule.visit_of(trial.time)).transform("mean")
        kruskal_wallis = ((means - codes.mean()) ** 2).sum() / codes.var()
        return bool(special.chdtrc(len(trial.schedule.times) - 1, kruskal_wallis) < BY_PERIOD)

    return [
        name
        for name in attended
        if trial.layout.arm_varies
        or varies_within_subjects(trial.frame, name)
        or (trial.cross_sectional and by_period(name))
    ]


def same_at_all_times(design: Design, elements: str) -> bool:
    """Whether a population's people keep their covariates, attendance and elements."""
    bound_terms = design.elements * (elements != "zero")
    return steady(design.trial) and not any(
        isinstance(bound, TimedElements) or _moves(design.trial, bound) for bound in bound_terms
    )


def _recorded(trial: Trial, names: list[str]) -> pd.DataFrame:
    """The rows that have these columns, with an outcome or without."""
    rows = trial.scheduled.dropna(subset=["_time", *names])
    return at_visits(trial, rows) if trial.schedule else rows


def changes_element(design: Design) -> bool:
    """Whether subjects' sessions differ by visit, so that only visits seen describe attendance."""
    return any(_moves(design.trial, bound) for bound in design.elements)


def known_for_everyone(design: Design, name: str) -> bool:
    """Whether a column that changes is averaged over all subjects at every planned visit."""
    trial = design.trial
    if trial.schedule is None or changes_element(design):
        return False
    rows = _recorded(trial, [name, *_changing(trial, trial.of_kind(Kind.ATTENDANCE))])
    return len(rows) == len(trial.subjects) * len(trial.schedule.times)


def _equally_weighted(
    trial: Trial, people: pd.DataFrame, names: list[str], fixed: list[str]
) -> pd.DataFrame:
    """Each combination of categories once, with each number at its mean over the rows fitted.

    The columns in `fixed` stay as the people have them, since they define a subgroup.
    """
    choices = {}
    for name in names:
        values = (people if name in fixed else trial.frame)[name]
        discrete = name in fixed or name in trial.categories or trial.variables[name]
        choices[name] = values.drop_duplicates().array if discrete else np.array([values.mean()])
    if math.prod(map(len, choices.values())) > MOST_EQUAL_CELLS:
        raise InputError(
            f'weights = "equal" would cross the categories of {listing(names)} into over '
            f"{MOST_EQUAL_CELLS:,} cells. Use fewer, or the default weights."
        )
    grid = np.array(list(itertools.product(*(range(len(own)) for own in choices.values()))))
    columns = {name: own[grid[:, k]] for k, (name, own) in enumerate(choices.items())}
    return people.iloc[[0] * len(grid)].assign(**columns)


def _by_role(trial: Trial, reread: str | None) -> tuple[list[str], list[str]]:
    """The columns that are averaged over everyone, and those that are averaged arm by arm."""
    names = trial.of_kind(Kind.BASELINE, Kind.EXTERNAL, Kind.LATER, Kind.ATTENDANCE)
    by_arm = [n for n in names if (trial.kinds[n] is Kind.ATTENDANCE) != (n == reread)]
    return [name for name in names if name not in by_arm], by_arm


def population(
    design: Design,
    arm: int,
    times: Sequence[float],
    elements: str,
    among: Array | None = None,
    reread: str | None = None,
    equal: bool = False,
    by: str | None = None,
) -> Population:
    """`among` keeps it to a subgroup of the column `by`, and the column `reread` gets its other
    role. With `equal`, the covariates are those of least-squares means.
    """
    trial, bound_terms = design.trial, design.elements * (elements != "zero")
    covariates, attended = _by_role(trial, reread)
    moving = [bound for bound in bound_terms if _moves(trial, bound)]
    changing = _changing(trial, attended)
    kept = [name for name in attended if name not in changing]

    def chosen_ones(rows: pd.DataFrame) -> pd.DataFrame:
        return rows if among is None else rows[among[rows["_subject"]]]

    own = chosen_ones(_nearest(trial, kept, times[0]))
    own = own[(own["_arm"] == arm) | trial.layout.arm_varies]
    if any(bound.by_visit for bound in bound_terms):
        # A row without an outcome may not name its element.
        own = own[own["_y"].notna()]
    lasting = [bound for bound in bound_terms if bound not in moving]
    timed = [bound for bound in lasting if isinstance(bound, TimedElements)]
    by_subject, copies = (
        _attendance(own, kept, lasting, elements),
        _repeated(own, lasting, elements),
    )
    kind = by_subject.kind * (elements == "new" or bool(kept))  # it is cached, so it stays the same

    # A row without an outcome may not name its element, but it can say who is off treatment.
    followed = _recorded(trial, changing) if changing and not moving else trial.frame
    sampled = bool(changing) and not (moving or trial.layout.arm_varies or trial.cross_sectional)
    defining = trial.aliases(by) if among is not None else []
    defining += [trial.gaps.indicators[name] for name in defining if name in trial.gaps.indicators]

    def at(time: float) -> Population:
        for bound in timed:  # those who missed this visit count too
            by_subject.attend(bound, bound.rows_to_elements(copies.assign(_time=time)), elements)
        people = chosen_ones(_nearest(trial, covariates, time))
        if equal and covariates:
            people = _equally_weighted(trial, people, covariates, defining)
        origin = np.nan_to_num(trial.first_time[people["_subject"]]) if design.paths else 0.0
        seen = own.iloc[:1]
        if changing or moving:  # where arms vary, everyone meets the same sessions
            whose = None if trial.layout.arm_varies and not changing else arm
            seen = chosen_ones(_followed(trial, followed, whose, time))
        sets = [
            _Traits(people[covariates].assign(_origin=origin)),
            by_subject,
            _attendance(seen, changing, moving, elements),
        ]
        index, share = _paired(sets)
        found = Population(
            arm,
            trial.frame.iloc[[0] * len(share)].assign(_share=share, _kind=kind[index[1]]),
            {},
            {},
        )
        found.rows["_state"] = sets[2].kind[index[2]] * sampled
        if sampled:
            state, shape = sets[2].kind, (sets[2].kind.max() + 1, len(trial.subjects))
            holding = (1 / np.bincount(state)[state], (state, seen["_subject"]))
            found.holders = sparse.csr_array(holding, shape)
        for one, chosen in zip(sets, index, strict=True):
            found.rows = found.rows.assign(**{n: v.array[chosen] for n, v in one.columns.items()})
            found.totals |= {stem: values[chosen] for stem, values in one.totals.items()}
            found.loads |= {stem: values[chosen] for stem, values in one.loads.items()}
        return found

    same = steady(trial) and not (moving or changing or timed)
    each = [at(times[0])] * len(times) if same else [at(t) for t in times]
    sizes = [len(one.rows) for one in each]
    rows = pd.concat([one.rows for one in each], ignore_index=True)
    holders = [one.holders for one in each if one.holders is not None]
    if holders:
        rows["_state"] += np.repeat(np.cumsum([0, *(own.shape[0] for own in holders[:-1])]), sizes)
    rows = trial.at(
        rows.assign(_at=np.repeat(range(len(times)), sizes)), np.repeat(times, sizes), arm
    )
    totals = {bound.stem: np.zeros(len(rows)) for bound in design.elements}
    totals |= {b.stem: np.concatenate([one.totals[b.stem] for one in each]) for b in bound_terms}
    loads = {b.stem: _stacked([one.loads[b.stem] for one in each]) for b in bound_terms}
    counts = np.bincount(kind) * len(own) / len(kind)
    return Population(arm, rows, totals, loads, counts, _stacked(holders) if holders else None)


def _stacked(arrays: list[Any]) -> Any:
    return sparse.vstack(arrays, format="csr") if sparse.issparse(arrays[0]) else np.vstack(arrays)
