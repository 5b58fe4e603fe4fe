"""Summaries of cluster labels that do not depend on which label is which."""

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, largest_first
from stanmm.common.limits import check_memory

MOST_OPERATIONS = 2e10


def _one_hot(labels: Array) -> tuple[Array, Array]:
    """[subject, every cluster of every draw], and each column's draw."""
    width = int(labels.max()) + 1
    used, column = np.unique(labels + width * np.arange(len(labels))[:, None], return_inverse=True)
    member = np.zeros((labels.shape[1], len(used)), dtype=np.float32)
    member[np.arange(labels.shape[1]), column.reshape(labels.shape)] = 1
    return member, used // width


def coclustering(labels: Array) -> Array:
    """How often each pair of subjects shares a cluster, from [draw, subject]."""
    count = labels.shape[1]
    check_memory(12 * count**2, "The co-clustering matrix", "Use partition() instead.")
    together = np.zeros((count, count))
    for first in range(0, len(labels), 200):
        member = _one_hot(labels[first : first + 200])[0]
        together += member @ member.T
    return together / len(labels)


def least_squares_partition(labels: Array) -> Array:
    """Dahl's choice: the draw nearest the co-clustering matrix, numbered from the largest.

    It searches up to 2,000 evenly spaced draws, and fewer for thousands of subjects. The
    matrix is formed a band at a time.
    """
    count = labels.shape[1]
    most = int(np.clip(MOST_OPERATIONS / (10 * count**2), 50, 2000))
    labels = labels[:: -(-len(labels) // most)]
    member, draw = _one_hot(labels)
    loss = member.sum(axis=0, dtype=float) ** 2
    for first in range(0, count, 256):
        band = member[first : first + 256]
        loss -= 2 * (band * (band @ member.T / len(labels) @ member)).sum(axis=0, dtype=float)
    best = labels[np.bincount(draw, loss).argmin()]
    return largest_first(best) + 1


def shares(partition: Array, arm: pd.Categorical, effects: pd.DataFrame) -> pd.DataFrame:
    """A row for each cluster and arm, from each subject's cluster, arm and description."""
    keys = [pd.Categorical(partition), arm]
    groups = effects.reset_index(drop=True).groupby(keys, observed=False)
    counts = groups.size().rename_axis(["cluster", "arm"])
    table = pd.DataFrame(
        {
            "subjects": counts,
            "share": counts / counts.groupby("arm", observed=True).transform("sum"),
        }
    )
    table = table.join(groups.mean().rename_axis(["cluster", "arm"]))
    return table.reset_index().astype({"cluster": int, "arm": str}).rename_axis(columns=None)
