"""The elements of a term, and which of them are neighbours."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stanmm.common.arrays import Array


@dataclass
class Graph:
    """Elements in order of group, then of sequence. `weights` is symmetric and sparse."""

    labels: list[str]
    groups: list[str]
    group: Array
    weights: sparse.csr_array
    chain: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    @functools.cached_property
    def island(self) -> Array:
        """Each element's connected component."""
        return connected_components(self.weights, directed=False)[1]

    @property
    def degree(self) -> Array:
        return self.weights.sum(axis=1)

    @property
    def position(self) -> Array:
        """Each element's place within its group, from 0."""
        return np.arange(len(self)) - np.searchsorted(self.group, self.group)

    def edges(self) -> dict[str, Any]:
        """Each pair of neighbours once, as Stan takes them."""
        pairs = sparse.triu(self.weights).tocoo()
        return {"E": pairs.nnz, "from": pairs.row + 1, "to": pairs.col + 1, "closeness": pairs.data}

    def subset(self, kept: Array) -> Graph:
        present, group = np.unique(self.group[kept], return_inverse=True)
        return Graph(
            [self.labels[i] for i in kept],
            [self.groups[g] for g in present],
            group,
            self.weights[kept][:, kept],
            self.chain,
        )


def runs(codes: Array, count: int | None = None) -> Array:
    """Where each code's run starts once `codes` is sorted, and one past the end."""
    return np.concatenate([[0], np.cumsum(np.bincount(codes, minlength=count or 0))])


def summed_by(weights: Any, codes: Array) -> Any:
    """Sums of the columns that share a code."""
    return weights @ sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def block_diagonal(blocks: list[Array]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(block) for block in blocks]))


def stack_blocks(blocks: list[Array]) -> Array:
    """Square blocks one above the other, padded with zeros to the widest."""
    width = max(len(block) for block in blocks)
    return np.vstack([np.pad(block, ((0, 0), (0, width - len(block)))) for block in blocks])
