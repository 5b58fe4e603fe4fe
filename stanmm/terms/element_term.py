"""What membership and session terms share: elements, their groups, and their graph."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.limits import check_size
from stanmm.errors import InputError, listing
from stanmm.priors.element_prior import Prior
from stanmm.priors.graph import Graph
from stanmm.priors.registry import PRIORS
from stanmm.tables import Table
from stanmm.tables.labels import natural_order
from stanmm.tables.questions import question_twins
from stanmm.tables.twins import odd_ones
from stanmm.terms import neighbours
from stanmm.terms.base import Attendance, PriorTerm, TermInputs
from stanmm.terms.element_order import ElementOrder, OrderColumn
from stanmm.trial.trial import Trial

NAMED_GRAPHS = ("consecutive", "overlap")
ONE_GROUP = "all"


@dataclass(repr=False, init=False)
class ElementTerm(PriorTerm):
    repeats = True
    element: str = ""
    group: str | None = None
    name: str | None = None
    formula: str | None = None
    where: dict[str, Any] | None = None
    nested: bool = False
    elements: Any = None
    mean: bool | None = None
    order: str | None = None

    def check(self) -> None:
        if not self.element:
            raise InputError('element must name the column of sessions: element = "session".')
        if self.nested and not self.group:
            raise InputError("nested = true needs group, the column of therapy groups.")
        self.check_priors()

    def check_priors(self) -> None:
        if isinstance(self.prior, dict):
            raise InputError(
                "A prior for each group needs by_cluster = true. Otherwise write one term for "
                "each group, with where."
            )
        if getattr(self.prior, "weights", None):
            raise InputError("weights is a setting of the DP on subjects. Remove it here.")
        if self.prior.on_elements is None:
            offered = ", ".join(name for name, prior in PRIORS.items() if prior.on_elements)
            cause = "needs by_cluster = true" if self.prior.as_base else "is for subjects"
            raise InputError(f"prior = {self.prior.name!r} {cause}. This term takes: {offered}.")

    @property
    def label(self) -> str:
        return self.name or self.element

    def has_mean(self, inputs: TermInputs) -> bool:
        return not inputs.preset.paper if self.mean is None else self.mean

    def pairs(self, table: Table) -> pd.DataFrame:
        """Each row's element and group; both are missing where the row has no element."""
        element = table.ordered_labels(self.element)
        group = pd.Series(ONE_GROUP, element.index, dtype=object)
        if self.group:
            group = table.labels(self.group)
            table.require(self.group, group[element.notna()])
            question_twins(table, self.group, group)
        if self.nested:
            element = (group + "/" + element).where(element.notna())
        pairs = pd.DataFrame({"element": element, "group": group.where(element.notna())})
        if len(odd := odd_ones(pairs["group"], pairs["element"])):
            mends = ["correct the group", "set nested = true if each group numbers its own"]
            if 2 * odd["owner"].nunique() >= element.nunique():
                mends.reverse()
            first, own, usual = odd.iloc[0]
            raise InputError(
                f"{table.place(self.group, odd.index)}: {self.element} "
                f"{listing(odd['owner'].unique())} is in several groups: {first} is in {own!r} "
                f"here and in {usual!r} on other rows. {mends[0].capitalize()}, or {mends[1]}."
            )
        return pairs

    def source(self, trial: Trial) -> Table:
        """The table that says who attended what."""
        raise NotImplementedError

    def read(
        self, trial: Trial, elsewhere: Collection[str], order: ElementOrder | None = None
    ) -> list[Attendance]:
        """Who attended what: one entry, or under by_cluster one for each distinct prior.

        `elsewhere` has the subjects of other studies. `order` replaces the elements' usual order.
        """
        raise NotImplementedError

    def graph(
        self, table: Table, attended: pd.DataFrame, prior: Prior, order: ElementOrder | None
    ) -> Graph:
        """The term's elements and their neighbours. `attended` has subject and element."""
        order = order or self._order(table)
        every = self.pairs(table).dropna()
        chosen = self.pairs(table.where(self.where)).dropna()
        if self.elements is not None:
            self._check_listed(table, chosen)
            every = pd.concat([every, self.pairs(self.elements).dropna()])
            where = {k: v for k, v in (self.where or {}).items() if self.elements.has(k)}
            chosen = self.pairs(self.elements.where(where)).dropna()
        group_of = dict(zip(chosen["element"], chosen["group"], strict=True))
        if not group_of:
            raise InputError(f"{table.place(self.element)}: no row names an element.")
        kind = getattr(prior, "graph", "consecutive")
        edges: neighbours.Edges = {}
        if isinstance(kind, Table):
            edges = neighbours.read_edges(kind, set(every["element"]), order.of_all)
            self._add_unattended(group_of, edges, set(every["element"]), kind)
        check_size("elements in a term", len(group_of))
        groups = natural_order(group_of.values())
        if self.group:
            groups = table.in_order(self.group, groups)
        rank = {group: g for g, group in enumerate(groups)}
        chained = hasattr(prior, "graph") and isinstance(kind, str) and kind == "consecutive"
        members: dict[str, list[str]] = {group: [] for group in groups}
        for label in natural_order(group_of):
            members[group_of[label]].append(label)
        labels = [
            label
            for name, own in members.items()
            for label in order.within_group(own, f"{name}/" * self.nested, chained)
        ]
        group = np.array([rank[group_of[label]] for label in labels])
        if isinstance(kind, Table):
            weights = neighbours.from_edges(edges, labels)
        elif kind == "overlap":
            codes = pd.Index(labels).get_indexer(attended["element"])
            subjects = pd.factorize(attended["subject"])[0]
            largest = neighbours.largest_island(subjects, codes, len(labels))
            check_size("elements in one dense block", largest)
            weights = neighbours.overlap(subjects, codes, len(labels))
        else:
            weights = neighbours.consecutive(group)
        return Graph(
            labels, groups, group, weights, chain=isinstance(kind, str) and kind == "consecutive"
        )

    def check_order(self, table: Table) -> None:
        """Raise what `graph` would, for a trial that has other problems and cannot be read."""
        nobody = pd.DataFrame({"subject": [], "element": []})
        for prior in self.priors().values():
            graph = getattr(prior, "graph", None)
            if not (isinstance(graph, str) and graph == "overlap"):
                self.graph(table, nobody, prior, None)

    def _order(self, table: Table) -> ElementOrder:
        """The column `order` is that of the table of all elements, if it has one."""
        by = None
        if self.order:
            listed = self.elements is not None and self.elements.has(self.order)
            source = self.elements if listed else table
            by = OrderColumn.read(source, self.order, self.pairs(source)["element"])
        return ElementOrder(table, self.element, self.elements, by, self.nested)

    def _check_listed(self, table: Table, chosen: pd.DataFrame) -> None:
        listed = set(map(tuple, self.pairs(self.elements).to_numpy()))
        unlisted = pd.Series(
            [tuple(pair) not in listed for pair in chosen.to_numpy()], chosen.index
        )
        table.refuse(
            self.element,
            unlisted,
            f"{listing(chosen['element'][unlisted].unique())} is not in {self.elements.source}, "
            "or is in another group there. Make the two agree.",
        )

    @staticmethod
    def _add_unattended(
        group_of: dict[str, str], edges: neighbours.Edges, known: set[str], source: Table
    ) -> None:
        """Elements that only the graph names join the group of a neighbour."""
        if edges and not any(a in known for a, _ in edges):
            raise InputError(
                f"{source.source} names none of the term's elements "
                f"({listing(natural_order(known))}). Use the same ids in both."
            )
        added: dict[str, str] = {}
        while new := {
            b: group_of[a]
            for a, b in sorted(edges)
            if a in group_of and b not in group_of and b not in known
        }:
            group_of.update(new)
            added.update(new)
        if added:
            source.note(
                f"Only {source.source} names {listing(natural_order(added))}: nobody attended."
            )
        apart = {a for a, _ in edges} - known - set(added)
        if apart:
            source.note(
                f"{source.source}: {listing(natural_order(apart))} are not linked to an element of "
                "this term, and are left out of it."
            )
