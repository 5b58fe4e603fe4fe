"""Membership and session terms, bound to the data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array, Draws, total
from stanmm.errors import InputError, listing
from stanmm.families import Part, amount_part
from stanmm.priors.component import Component, Dims
from stanmm.priors.element_prior import ElementSet, Prior
from stanmm.priors.graph import Graph
from stanmm.terms.base import BoundTerm, Linear, TermInputs
from stanmm.terms.columns import Columns
from stanmm.terms.element_term import ElementTerm
from stanmm.trial.trial import Trial

CHAINS_SHOWN = 20


def of_subjects(weights: sparse.csr_array) -> Callable[[pd.DataFrame], sparse.csr_array]:
    """From rows to their subjects' weights. A new subject has none."""
    padded = sparse.csr_array(sparse.vstack([weights, sparse.csr_array((1, weights.shape[1]))]))
    return lambda rows: padded[np.minimum(rows["_subject"].to_numpy(), weights.shape[0])]


class BoundElementTerm(BoundTerm):
    """`weights` is sparse, [subject, element]: who attended what, and how much.

    `rows_to_elements` gives any rows' sparse weights on the elements. The effects multiply those
    of `columns` that `uses` marks.
    """

    term: ElementTerm
    columns: Columns
    uses: Array
    rows_to_elements: Callable[[pd.DataFrame], sparse.csr_array]
    has_mean: bool
    term_name: str
    graph: Graph
    weights: sparse.csr_array
    has_graph: bool

    def coords(self) -> dict[str, list[str]]:
        return {f"{self.stem}_element": self.graph.labels}

    @property
    def priors_set_in(self) -> str:
        entry = "its group's entry of prior, in " * isinstance(self.term.prior, dict)
        return f"{entry}the [[{self.term.section}]] of {self.term_name}"

    @property
    def by_visit(self) -> bool:
        """Whether weights belong to visits, not to subjects."""
        return self.term.section == "session"

    def mean_totals(self, trial: Trial) -> Array:
        """The mean over each arm's subjects of their total weight."""
        totals = pd.Series(self.weights.sum(axis=1))
        if self.by_visit:
            on_rows = pd.Series(self.rows_to_elements(trial.frame).sum(axis=1))
            totals = on_rows.groupby(trial.subject).mean()
        return totals.groupby(trial.arm[totals.index]).mean().to_numpy()

    def usual_totals(self, trial: Trial) -> Array:
        """For each row, the mean total weight in its arm."""
        return self.mean_totals(trial)[trial.arm[trial.subject]]

    def new_covariances(self, draws: Draws, loads: Any) -> list[tuple[Array, Array]]:
        """Of the weighted sum of new elements' effects, as `ElementDistribution.covariances` gives
        it.
        """
        raise NotImplementedError

    def facts(self) -> list[str]:
        graph, attended = self.graph, self.weights != 0
        text = (
            f"{self.label}: {len(graph)} elements in {len(graph.groups)} groups, attended by "
            f"{(attended.sum(axis=1) > 0).sum()} of {attended.shape[0]} subjects"
        )
        if empty := (attended.sum(axis=0) == 0).sum():
            text += f"; {empty} elements that nobody attended"
        if self.has_graph:
            sizes = np.bincount(graph.island)
            text += f"; {len(sizes)} islands of sizes {listing(sizes, 12)}"
        chains = []
        if self.has_graph and graph.chain:
            for code, group in enumerate(graph.groups[:CHAINS_SHOWN]):
                order = listing((graph.labels[i] for i in np.flatnonzero(graph.group == code)), 60)
                where = f" in group {group}" if self.term.group else ""
                chains.append(f"Order of {self.label}{where}: {order}")
        return [text, *chains]


class Elements(BoundElementTerm):
    """Element effects that are the same for everyone."""

    def __init__(
        self,
        term: ElementTerm,
        inputs: TermInputs,
        stem: str,
        graph: Graph,
        weights: sparse.csr_array,
        rows_to_elements: Callable[[pd.DataFrame], sparse.csr_array],
    ) -> None:
        prior: Prior = term.prior
        assert prior.on_elements is not None
        self.stem, self.label, self.term_name = stem, term.label, term.label
        self.parts, self.graph, self.weights = term.parts(inputs), graph, weights
        self.template = f"terms/{term.section}.stan"
        self.term, self.has_graph = term, hasattr(prior, "graph")
        self.has_mean = term.has_mean(inputs)
        self.rows_to_elements = rows_to_elements
        self.on_rows = rows_to_elements(inputs.trial.frame)
        texts = {part.name: term.formula or "1" for part in self.parts}
        self.columns = Columns(
            inputs.trial,
            self.parts,
            texts,
            f"the formula of {term.label}",
            inputs.counts_from_start(prior),
        )
        self.uses = np.ones(len(self.columns.labels))
        self.vector = self.columns.labels not in ([p.prefix + "Intercept"] for p in self.parts)
        totals = self.on_rows.sum(axis=1)
        self.on_every_row = bool(totals.all())
        if not totals.any():
            raise InputError(
                f"{term.label}: no row with an outcome has an element. Remove the term."
            )
        dose = np.sqrt(np.mean(totals[totals > 0] ** 2))
        elements = ElementSet(
            stem,
            term.label,
            graph,
            inputs.preset,
            self.columns.typical / dose,
            self.on_rows.sum(axis=0) / dose,
            self.columns.origin if self.vector else None,
            len(self.parts) == 1,
        )
        self.distribution = prior.on_elements(prior, elements)
        self.words = self._words(inputs.trial)
        inner = "\u03a3_s w_is u_s" if term.section == "membership" else "u_{s(i, j)}"
        self.equation = f"h_ij' {inner}" if self.vector else inner

    def _words(self, trial: Trial) -> str:
        arms = np.unique(trial.frame["_arm"].to_numpy()[self.on_rows.sum(axis=1) > 0])
        where = f", in {listing(trial.arms[a] for a in arms)} only" * (len(arms) < len(trial.arms))
        on = f" on {', '.join(self.columns.labels)}" if self.vector else ""
        if len(self.columns.labels) > 1:
            on += " (correlated)" if self.distribution.scale.correlated else " (independent)"
        return (
            f"{'membership ' * (self.term.section == 'membership')}effects of {self.label} "
            f"({len(self.graph)} levels{where}){on}, with {self.distribution.words}"
        )

    def inner(self) -> list[Component]:
        return [self.distribution]

    def new_covariances(self, draws: Draws, loads: Any) -> list[tuple[Array, Array]]:
        return self.distribution.covariances(draws, loads)

    def effects(self, draws: Draws) -> Array:
        """[draw, element, column]"""
        values = draws[f"{self.stem}_effect"]
        return values if self.vector else values[:, :, None]

    def linear(self, rows: pd.DataFrame, part: Part) -> Linear:
        return self.linear_with(self.rows_to_elements(rows), rows, part)

    def linear_with(self, weights: sparse.csr_array, rows: pd.DataFrame, part: Part) -> Linear:
        values = self.columns.on(rows)
        own = range(len(self.columns.labels))[self.columns.span(part)]
        return lambda draws: total(
            values[:, c] * (weights @ self.effects(draws)[:, :, c].T).T for c in own
        )

    def data(self) -> dict[str, Any]:
        session = np.zeros(self.on_rows.shape[0], dtype=int)
        row, element = self.on_rows.nonzero()
        session[row] = element + 1
        values = {
            "S": len(self.graph),
            "D": len(self.columns.labels),
            "D_amount": self.columns.count(amount_part(self.parts)),
            "Z": self.columns.values,
            "A": self.weights.nnz,
            "attended": self.weights.indices + 1,
            "weight": self.weights.data,
            "start": self.weights.indptr + 1,
            "of_row": session + 1,
            "element": session,
            "who": self.weights.tocoo().row + 1,
        }
        return {f"{self.stem}_{name}": value for name, value in values.items()}

    def outputs(self) -> Dims:
        dims = (f"{self.stem}_element", f"{self.stem}_column")
        return {f"{self.stem}_effect": dims if self.vector else dims[:1]}
