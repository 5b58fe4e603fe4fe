"""The array types that the package passes around, and helpers for them."""

import functools
import operator
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Draws = dict[str, Array]
"""Variables by name, each with the draws of all chains along its first axis."""

CHUNK_CELLS = 400_000


def total(arrays: Iterable[Array]) -> Array:
    """The elementwise sum."""
    return functools.reduce(operator.add, arrays)


def chunks(draws: Draws, cells_per_draw: int) -> Iterator[Draws]:
    """Slices of the draws, short enough that a working array stays small."""
    count = len(next(iter(draws.values())))
    step = max(1, CHUNK_CELLS // max(1, cells_per_draw))
    for first in range(0, count, step):
        yield {name: values[first : first + step] for name, values in draws.items()}


def largest_first(labels: Array) -> Array:
    """The same groups, numbered from 0 in order of size."""
    labels = np.unique(labels, return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def softplus(x: Array) -> Array:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))
