"""Sandwich errors that allow for subjects who share a clinic, a therapist or a group."""

import numpy as np
from scipy import sparse

from stanmm.common.arrays import Array
from stanmm.errors import listing
from stanmm.model.design import Design
from stanmm.priors.graph import summed_by

MOST_LINKED = 0.6
FEW_CLUSTERS_LINKED = 0.1


class _Links:
    """Which subjects share a unit, from [subject, unit]. `share` is of the others in their arm."""

    def __init__(self, member: sparse.csr_array, arm: Array) -> None:
        member = sparse.csr_array((member != 0).astype(float))
        key = member @ np.random.default_rng(0).uniform(1, 2, member.shape[1])
        _, first, self.kind = np.unique(key.round(10), return_index=True, return_inverse=True)
        self.member, self.alone = member, key == 0
        self.joined = (member[first] @ member[first].T != 0).astype(float)
        in_arm = np.eye(arm.max() + 1)[arm]
        linked = (self.around(in_arm) * in_arm).sum(axis=1)
        self.share = (linked - 1) / np.maximum(in_arm @ in_arm.sum(axis=0) - 1, 1)
        self.densest = float((self.share @ in_arm / in_arm.sum(axis=0)).max())

    def around(self, values: Array) -> Array:
        """For each subject, the sum of [subject, anything] over those linked, itself included."""
        by_kind = summed_by(values.T, self.kind).T
        return (self.joined @ by_kind)[self.kind] + self.alone[:, None] * values


class Clustering:
    """Links subjects by their groups, or by their elements where an arm is nearly one group."""

    def __init__(self, design: Design) -> None:
        arm, members = design.trial.arm, list[sparse.csr_array]()
        allowed, ignored = ["subject"], []
        for bound in design.elements:
            options = {bound.term_name: bound.weights}
            if bound.term.group:
                options = {bound.term.group: summed_by(bound.weights, bound.graph.group)} | options
            for name, member in options.items():
                if _Links(sparse.hstack([*members, member]), arm).densest <= MOST_LINKED:
                    members.append(member)
                    allowed.append(name)
                    break
            else:
                ignored.append(bound.term_name)
        self.links = _Links(sparse.hstack(members), arm) if members else None
        self.stratum = 2 * arm + (self.links.alone if self.links else 0)
        self.words = f"errors clustered by {listing(dict.fromkeys(allowed))}"
        if self.links and self.links.densest > FEW_CLUSTERS_LINKED:
            self.words += " (so few in an arm that these errors can be far too small or too large)"
        self.arm, self.ignored = arm, ignored
        if ignored:
            self.words += f", but not by {listing(ignored)}, of which an arm has too few"

    def error(self, influence: Array) -> Array:
        """Standard errors from each subject's influence, [subject, estimate].

        With few clusters the sandwich is noisy, so it is then never taken below that by subject.
        """
        alone = (influence**2).sum(axis=0)
        if self.links is None:
            return np.sqrt(alone)
        # That attenders differ from the rest of their arm is no correlation among them.
        strata = np.eye(self.stratum.max() + 1)[self.stratum]
        between = strata @ (strata.T @ influence / np.maximum(strata.sum(axis=0), 1)[:, None])
        scaled = (influence - between) / np.sqrt(1 - np.minimum(self.links.share, 0.8))[:, None]
        variance = (scaled * self.links.around(scaled) + between**2).sum(axis=0)
        floor = alone * (1 if self.links.densest > FEW_CLUSTERS_LINKED else 0.1)
        return np.sqrt(np.maximum(variance, floor))

    def degrees_of_freedom(self, influence: Array, by_subject: bool = False) -> float:
        """How well one estimate's error is known, as the degrees of freedom of a t distribution.

        They are fewer where a few subjects have most of the influence (Lipsitz, Ibrahim and Parzen
        1999), and unless `by_subject`, where an arm has few clusters (Satterthwaite's formula).
        """
        if not np.abs(influence).max() > 0:
            return 1.0
        squares = (influence / np.abs(influence).max()) ** 2
        df = min(3 * squares.sum() ** 2 / (squares**2).sum(), np.count_nonzero(squares)) - 2
        if self.links and not by_subject:
            by_arm = self.error(influence[:, None] * np.eye(self.arm.max() + 1)[self.arm]) ** 2
            share = np.bincount(self.arm, self.links.share) / np.bincount(self.arm)
            inverse_df = np.maximum(share, 0) / (1 - np.minimum(share, 0.5))
            df = min(df, by_arm.sum() ** 2 / max(by_arm**2 @ inverse_df, 1e-9 * by_arm.sum() ** 2))
        return float(max(df, 1))
