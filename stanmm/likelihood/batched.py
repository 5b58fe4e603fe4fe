"""Linear algebra on many small matrices at once: each entry of a matrix is an array."""

import numpy as np

from stanmm.common.arrays import Array


def cholesky(matrix: list[list[Array]]) -> list[list[Array]]:
    """The lower factors, from the lower triangles."""
    root: list[list[Array]] = []
    for r, row in enumerate(matrix):
        root.append([])
        for c in range(r + 1):
            rest = row[c] - sum(root[r][k] * root[c][k] for k in range(c))
            root[r].append(np.sqrt(rest) if c == r else rest / root[c][c])
    return root


def forward(root: list[list[Array]], right: list[Array]) -> list[Array]:
    """Solve root x = right."""
    x: list[Array] = []
    for r, row in enumerate(root):
        x.append((right[r] - sum(row[c] * x[c] for c in range(r))) / row[r])
    return x


def backward(root: list[list[Array]], right: list[Array]) -> list[Array]:
    """Solve root' x = right."""
    x: dict[int, Array] = {}
    for c in reversed(range(len(root))):
        x[c] = (right[c] - sum(root[r][c] * x[r] for r in x)) / root[c][c]
    return [x[c] for c in range(len(root))]
