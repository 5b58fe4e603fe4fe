"""Who is in a new trial: each subject follows the visits and attendance of a fitted one.

A unit is a set of fitted subjects who are linked by what they attended: a clinic, or a therapy
group with all its sessions. A subject who attended nothing is a unit alone. A new trial takes as
many units as it needs, and goes round the fitted ones again, as new copies, when they run out.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.model.design import Design
from stanmm.trial.kinds import Kind
from stanmm.trial.roles import is_platform_cohort

FEWEST_UNITS = 2  # in an arm, or the variance between them could not be estimated


@dataclass(frozen=True)
class Recruits:
    """For each new subject: the fitted one whom they follow, and which copy of that one's unit they
    are in. `unit` numbers the new trial's units, and `groups` counts those that have elements.
    """

    source: Array
    copy: Array
    unit: Array
    groups: int


def apportioned(total: int, sizes: Array, rng: np.random.Generator | None = None) -> Array:
    """Whole numbers in proportion to `sizes`. With `rng`, they are rounded without bias."""
    edges = np.cumsum(sizes) * total / np.sum(sizes) + (rng.random() if rng else 0.5)
    return np.diff(np.floor(edges + 1e-9), prepend=0).astype(int)


def _interleaved(kinds: Array, rng: np.random.Generator) -> Array:
    """A random order in which each kind is spread evenly from start to end."""
    order = rng.permutation(len(kinds))
    codes = pd.Series(pd.factorize(kinds[order])[0])
    own, start = codes.groupby(codes), rng.random(len(kinds))[codes]
    return order[np.argsort((own.cumcount() + start) / own.transform("size"), kind="stable")]


def _cycled(count: int, size: int, rng: np.random.Generator) -> Array:
    """`count` numbers below `size` in random order, each as often as the others."""
    whole = np.tile(np.arange(size), count // size)
    return rng.permutation(np.append(whole, rng.permutation(size)[: count % size]))


def _units(design: Design) -> tuple[Array, dict[str, Array]]:
    """The unit of each subject, and by each term's stem that of each element."""
    count = len(design.trial.subjects)
    links, size, firsts = [np.zeros((2, 0), int)], count, {}
    for bound in design.elements:
        graph, firsts[bound.stem] = bound.graph, size
        subject, element = bound.weights.nonzero()
        links.append(np.array([subject, size + element]))
        if bound.has_graph:
            links.append(size + np.array(graph.weights.nonzero()))
        if bound.term.group:
            first_of_group = np.searchsorted(graph.group, graph.group)
            links.append(size + np.array([np.arange(len(graph)), first_of_group]))
        size += len(graph)
    ends = np.hstack(links)
    linked = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))
    unit = connected_components(linked, directed=False)[1]
    of_elements = {b.stem: unit[firsts[b.stem] :][: len(b.graph)] for b in design.elements}
    return unit[:count], of_elements


class Recruitment:
    """`unit` is each fitted subject's, and `grouped` says whether it has elements.

    Subjects are taken pool by pool, a pool being an arm's subjects with elements or without.
    """

    def __init__(self, design: Design) -> None:
        self.trial = trial = design.trial
        self.unit, self.element_unit = _units(design)
        self.grouped = np.isin(self.unit, np.concatenate([[], *self.element_unit.values()]))
        self.pool = 2 * trial.arm + self.grouped
        self.sizes = pd.crosstab(self.unit, self.pool).reindex(
            columns=range(2 * trial.arm.max() + 2), fill_value=0
        )
        self.kinds = self._kinds_of_units()
        self.entry = self._first_sessions(design)
        self.first_visit = np.zeros(len(self.unit))
        if trial.schedule and trial.cross_sectional:
            self.first_visit = trial.schedule.visit_of(trial.first_time)
        self.covariates = self._covariates_to_shuffle()

    def _kinds_of_units(self) -> Array:
        """Units of one kind have the same arms, or where arms vary, the same sequence."""
        trial = self.trial
        if not trial.layout.arm_varies:
            return np.unique(self.sizes > 0, axis=0, return_inverse=True)[1].ravel()
        visit = trial.schedule.visit_of(trial.time) if trial.schedule else 0 * trial.subject
        arms = trial.frame["_arm"].groupby([self.unit[trial.subject], visit]).mean().round()
        sequences = arms.unstack().reindex(self.sizes.index).fillna(-1)
        return np.unique(sequences, axis=0, return_inverse=True)[1].ravel()

    def _first_sessions(self, design: Design) -> Array | None:
        """Where subjects attend several sessions, the place of each one's first."""
        terms = [b for b in design.elements if not b.by_visit or b.has_graph]
        if not terms:
            return None
        entry = np.full(len(self.unit), np.inf)
        for bound in terms:
            subject, element = bound.weights.nonzero()
            np.minimum.at(entry, subject, bound.graph.position[element])
        return entry

    def _covariates_to_shuffle(self) -> list[tuple[pd.DataFrame, bool]]:
        """Tables of baseline covariates that randomisation would deal out afresh: one by subject,
        and one by unit. A column that is part of the design stays with its subject or clinic.
        """
        trial, of_subjects, of_units = self.trial, [], []
        rows = trial.frame.assign(_unit=self.unit[trial.subject])
        people, units = rows.drop_duplicates("_subject"), rows.drop_duplicates("_unit")
        for name in [] if trial.layout.arm_varies else trial.of_kind(Kind.BASELINE):
            discrete = name in trial.categories or trial.variables[name]

            def constant_within(column: str, name: str = name) -> bool:
                own = people[self.grouped[people["_subject"]]].groupby(column, observed=True)[name]
                return own.size().max() > 1 and own.nunique().max() == 1

            if discrete and is_platform_cohort(rows, name):
                continue
            if self.grouped.all() and constant_within("_unit"):
                if not (discrete and _stratified(units, name)):
                    of_units.append(name)
            elif not any(constant_within(f"_label:{label}") for label in trial.labelled):
                of_subjects.append(name)
        return [(people[of_subjects], False), (units[of_units], True)]

    def _chosen_units(self, needed: Array, groups: int | None, rng: np.random.Generator) -> Array:
        """[unit, copy] of the fewest units that hold the subjects needed in each pool."""
        sizes, chosen = self.sizes.to_numpy(), list[tuple[int, int]]()
        shared = np.arange(len(needed)) % 2 == 1
        fewest = max(FEWEST_UNITS, len(set(self.kinds)) * self.trial.layout.arm_varies)
        fewest = np.minimum((sizes > 0).sum(axis=0), fewest) * shared
        covered, taken, left = np.zeros_like(needed), np.zeros_like(needed), groups or 0
        for copy in itertools.count():
            for unit in _interleaved(self.kinds, rng):
                short = (covered < needed) | (taken < fewest)
                if groups is not None:
                    short = np.where(shared, left > 0, short)
                if not short.any():
                    return np.array(chosen).reshape(-1, 2)
                if sizes[unit, short].any():
                    chosen.append((self.sizes.index[unit], copy))
                    covered, taken = covered + sizes[unit], taken + (sizes[unit] > 0)
                    left -= sizes[unit, shared].any()
        raise AssertionError

    def _some_of(self, members: Array, count: int, whole: bool, rng: np.random.Generator) -> Array:
        """A rolling group with fewer subjects runs for fewer sessions, unless it stays `whole`."""
        if count == len(members):
            return members
        members = members[_interleaved(self.first_visit[members], rng)]
        if self.entry is not None and not whole:
            members = members[np.argsort(self.entry[members], kind="stable")]
            members = np.roll(members, rng.integers(len(members)))
        return np.resize(members, count)

    def _needed(self, subjects: int, rng: np.random.Generator) -> Array:
        by_pool = self.sizes.sum().to_numpy().reshape(-1, 2)
        arms = apportioned(subjects, by_pool.sum(axis=1))
        if arms.min() < 2:
            raise InputError(f"subjects = {subjects} leaves an arm fewer than two. Give more.")
        return np.concatenate([apportioned(*own, rng) for own in zip(arms, by_pool, strict=True)])

    def draw(self, subjects: int, groups: int | None, rng: np.random.Generator) -> Recruits:
        if groups is not None and not self.grouped.any():
            raise InputError(
                "groups fixes the number of clinics or therapy groups, and the model has no "
                "membership or session term. Leave it out."
            )
        needed = self._needed(subjects, rng)
        chosen = self._chosen_units(needed, groups, rng)
        members = pd.Series(self.unit).groupby([self.unit, self.pool]).indices
        sizes, found = self.sizes.loc[chosen[:, 0]].to_numpy(), []
        for pool in np.flatnonzero(needed):
            if not sizes[:, pool].any():
                raise InputError(f"groups = {groups} leaves an arm without one. Give more.")
            counts = apportioned(needed[pool], sizes[:, pool], rng)
            for new in np.flatnonzero(counts):
                own = members[chosen[new, 0], pool]
                source = self._some_of(own, counts[new], groups is not None, rng)
                found += [(subject, chosen[new, 1], new) for subject in source]
        source, copy, unit = np.array(found)[rng.permutation(subjects)].T
        filled = len(set(unit[self.grouped[source]]))
        if groups is not None and filled < groups:
            raise InputError(
                f"{subjects} subjects are too few to fill {groups} groups like the fitted ones. "
                "Give more subjects, or fewer groups."
            )
        return Recruits(source, copy, pd.factorize(unit)[0], filled)

    def rows(self, recruits: Recruits, rng: np.random.Generator) -> pd.DataFrame:
        """The new trial's visits. `_subject` is the fitted subject, and `_new` the new one."""
        scheduled = self.trial.scheduled
        starts = np.searchsorted(scheduled["_subject"], np.arange(len(self.unit) + 1))
        counts = np.diff(starts)[recruits.source]
        new = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(new)) - (counts.cumsum() - counts)[new]
        rows = scheduled.iloc[starts[recruits.source][new] + within].assign(_new=new)
        for table, by_unit in self.covariates:
            owner = recruits.unit[new] if by_unit else new
            dealt = _cycled(int(owner.max()) + 1, len(table), rng)[owner]
            rows = rows.assign(**{name: values.array[dealt] for name, values in table.items()})
        return rows


def _stratified(units: pd.DataFrame, name: str) -> bool:
    """Whether each level of a column has the arms in the same proportions, as matched pairs do."""
    counts = pd.crosstab(units[name].astype(object), units["_arm"]).to_numpy()
    return bool(
        np.allclose(counts / counts.sum(axis=1)[:, None], counts.sum(axis=0) / counts.sum())
    )
