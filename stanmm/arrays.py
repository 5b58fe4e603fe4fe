"""Names for the array types that the package passes around."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Draws = dict[str, Array]
"""Variables by name, each with the draws of all chains along its first axis."""

CHUNK_CELLS = 400_000


def chunks(draws: Draws, cells_per_draw: int) -> Iterator[Draws]:
    """Slices of the draws, short enough that a working array stays small."""
    total = len(next(iter(draws.values())))
    step = max(1, CHUNK_CELLS // max(1, cells_per_draw))
    for first in range(0, total, step):
        yield {name: values[first : first + step] for name, values in draws.items()}
