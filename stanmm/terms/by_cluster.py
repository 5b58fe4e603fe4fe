"""Membership effects inside the subjects' Dirichlet process: the dependent DP, or DDP."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.common.limits import check_size
from stanmm.errors import InputError, listing
from stanmm.priors.component import Component, Dims
from stanmm.priors.element_prior import ElementSet, Prior
from stanmm.priors.graph import Graph
from stanmm.priors.pilot_estimates import Axes, Pilot, SubjectEstimates
from stanmm.terms.base import TermInputs
from stanmm.terms.columns import Columns
from stanmm.terms.element_term import ElementTerm
from stanmm.terms.elements import BoundElementTerm, of_subjects
from stanmm.terms.subject_effects import Effects


class ByCluster(BoundElementTerm):
    """Each atom has an effect of each element, on the columns of the subject effects.

    They share the atoms' covariance across columns, times the base's covariance across elements.
    """

    template = "terms/by_cluster.stan"
    equation = "z_ij' \u03a3_s w_is a_{cluster(i), s}"

    def __init__(
        self,
        term: ElementTerm,
        inputs: TermInputs,
        stem: str,
        label: str,
        prior: Prior,
        graph: Graph,
        weights: sparse.csr_array,
    ) -> None:
        assert prior.as_base is not None
        check_size("elements in one dense block", len(graph))
        self.stem, self.label, self.term_name = stem, label, term.label
        self.parts, self.graph, self.weights = term.parts(inputs), graph, weights
        self.term, self.has_graph = term, hasattr(prior, "graph")
        self.has_mean, self.rows_to_elements = term.has_mean(inputs), of_subjects(weights)
        texts = {part.name: term.formula or "1" for part in self.parts}
        self.own = Columns(inputs.trial, self.parts, texts, f"the formula of {label}").labels
        totals = weights.sum(axis=1)
        if not totals.any():
            raise InputError(f"{label}: nobody attended any of its elements. Remove the term.")
        dose = np.sqrt(np.mean(totals[totals > 0] ** 2))
        elements = ElementSet(
            stem, label, graph, inputs.preset, np.array([1 / dose]), weights.sum(axis=0)
        )
        self.distribution = prior.as_base(prior, elements)
        self.words = (
            f"each cluster's own effects of {label} on {', '.join(self.own)}, "
            f"with {self.distribution.words}"
        )
        self.attendees = np.flatnonzero(totals)
        self.pinned = (f"{stem}_z",)

    def join(self, effects: Effects, attendees: Array) -> None:
        """Take a place in the subject effects. `attendees` are those of every such term."""
        assert effects.clusters is not None
        labels = effects.columns.labels
        if outside := [name for name in self.own if name not in labels]:
            raise InputError(
                f"{self.label}: under by_cluster its formula can only use columns of "
                f"[subject_effects], which lacks {listing(outside)}. Add them there."
            )
        self.effects, self.clusters, self.attendees = effects, effects.clusters, attendees
        self.columns = effects.columns
        self.uses = np.array([name in self.own for name in labels], dtype=float)

    def find_axes(self, sds: Mapping[str, Array], subjects: SubjectEstimates) -> Axes:
        """Rotate the standard normals so that the directions which data pin down are axes."""
        scale = self.effects.scale
        L = np.diag(scale.plausible(sds[scale.sd]) * self.uses)
        if scale.correlated:
            L = L @ np.linalg.cholesky(subjects.correlation)
        information, rotation = np.linalg.eigh(L.T @ subjects.information @ L)
        return Axes(np.eye(len(self.graph)), rotation, information)

    def axes(self, pilot: Pilot) -> Axes:
        return pilot.axes[f"{self.stem}_z"]

    def inner(self) -> list[Component]:
        return [self.distribution]

    def data(self) -> dict[str, Any]:
        values = {
            "S": len(self.graph),
            "W": self.weights[self.attendees] @ self.distribution.basis(),
            "uses": self.uses,
        }
        return {f"{self.stem}_{name}": value for name, value in values.items()}

    def tuned_data(self, pilot: Pilot) -> dict[str, Any]:
        return {f"{self.stem}_turn": self.axes(pilot).rotation}

    def plain_data(self) -> dict[str, Any]:
        return {f"{self.stem}_weights": self.weights.toarray()}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        shape = (self.clusters.atoms * len(self.graph), len(self.uses))
        return {
            f"{self.stem}_z": rng.normal(size=shape)
            * np.sqrt(self.variances(pilot)[f"{self.stem}_z"])
        }

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        touched = ((self.weights @ self.distribution.basis()) ** 2).sum(axis=0)
        # Early atoms tend to hold the large clusters, whose attendees pin their effects down.
        least = constants.SMALLEST_CLUSTER_SHARE
        share = np.maximum(least ** (self.clusters.rank / 0.75), least)
        load = np.outer(share, touched).ravel()
        information = np.maximum(self.axes(pilot).information, 0)
        return {f"{self.stem}_z": 1 / (1 + np.outer(load, information))}

    def from_normals(self, draws: Draws, z: Array) -> Array:
        """[draw, atom * element, column] to effects, [draw, atom, element, column]."""
        n, atoms, count = len(z), self.clusters.atoms, len(self.graph)
        rows = (self.effects.scale.scaled(draws, z) * self.uses).reshape(n, atoms, count, -1)
        coordinates = self.distribution.coordinates(
            draws, rows.swapaxes(1, 2).reshape(n, count, -1)
        )
        return (self.distribution.basis() @ coordinates).reshape(n, count, atoms, -1).swapaxes(1, 2)

    def new_covariances(self, draws: Draws, loads: Any) -> list[tuple[Array, Array]]:
        return [(self.distribution.variance(draws, loads), self.effects.scale.cholesky(draws))]

    def derive(self, draws: Draws, pilot: Pilot) -> Draws:
        z = draws[f"{self.stem}_z"] @ self.axes(pilot).rotation.T
        return {f"{self.stem}_effect": self.from_normals(draws, z)}

    def of_subjects(self, draws: Draws, weights: sparse.csr_array | None = None) -> Array:
        """[draw, subject, atom, column]: what attendance adds to each atom."""
        effect = np.moveaxis(draws[f"{self.stem}_effect"], 2, 0)
        summed = (self.weights if weights is None else weights) @ effect.reshape(len(effect), -1)
        return summed.reshape(-1, *effect.shape[1:]).swapaxes(0, 1)

    def outputs(self) -> Dims:
        return {f"{self.stem}_effect": ("atom", f"{self.stem}_element", "subject_column")}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        z = rng.normal(size=(n, self.clusters.atoms * len(self.graph), len(self.uses)))
        return {f"{self.stem}_effect": self.from_normals(draws, z)}
