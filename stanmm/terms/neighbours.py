"""Which elements are neighbours: by sequence, by shared clients, or by the user's weights."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stanmm.common.arrays import Array
from stanmm.errors import InputError, listing
from stanmm.tables import Table

Edges = dict[tuple[str, str], float]
EDGE_HEADERS = ("from", "to")


def consecutive(group: Array) -> sparse.csr_array:
    joined = np.flatnonzero(group[1:] == group[:-1])
    upper = sparse.coo_array((np.ones(len(joined)), (joined, joined + 1)), (len(group),) * 2)
    return sparse.csr_array(upper + upper.T)


def largest_island(subject: Array, element: Array, count: int) -> int:
    """Of the graph of shared clients, found without listing its edges."""
    size = count + subject.max() + 1
    links = sparse.coo_array((np.ones(len(subject)), (element, count + subject)), (size, size))
    return int(np.bincount(connected_components(links, directed=False)[1][:count]).max())


def overlap(subject: Array, element: Array, count: int) -> sparse.csr_array:
    """Clients in both elements, over clients in either."""
    pairs = np.unique(np.column_stack([subject, element]), axis=0)
    attended = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (subject.max() + 1, count))
    sizes = attended.sum(axis=0)
    both = sparse.triu(attended.T @ attended, 1).tocoo()
    share = both.data / (sizes[both.row] + sizes[both.col] - both.data)
    upper = sparse.coo_array((share, (both.row, both.col)), (count, count))
    return sparse.csr_array(upper + upper.T)


def _weights(table: Table, name: str) -> pd.Series:
    values = table.numbers(name)
    table.refuse(name, values < 0, "a graph's weights cannot be negative. Use 0 for no link.")
    return values


def _matrix(table: Table, rows: list[str], columns: list[str], headers: list[str]) -> Edges:
    table.mark_measured(headers)
    values = np.column_stack([_weights(table, header).fillna(0) for header in headers])
    edges = {(rows[i], columns[j]): values[i, j] for i, j in zip(*np.nonzero(values), strict=True)}
    return {(b, a): 0.0 for a, b in edges} | edges


def _edge_list(table: Table) -> Edges:
    headers = list(table.frame.columns)
    ends = list(EDGE_HEADERS) if all(map(table.has, EDGE_HEADERS)) else headers[:2]
    rest = [header for header in headers if header not in map(table.find, ends)]
    if len(ends) < 2 or (len(rest) > 1 and not table.has("weight")):
        raise InputError(
            f"{table.source} is not a graph. Give the columns from, to and perhaps weight, or a "
            "square matrix with a row and a column for each element."
        )
    pairs = pd.DataFrame({end: table.require(end, table.ordered_labels(end)) for end in ends})
    table.refuse(None, pairs.duplicated(), "the pair is listed twice. Keep one.")
    weights: Any = [1.0] * len(pairs)
    if rest:
        name = "weight" if table.has("weight") else rest[0]
        weights = table.require(name, _weights(table, name))
    edges = dict(zip(map(tuple, pairs.to_numpy()), weights, strict=True))
    if any((b, a) in edges for a, b in edges if a != b):
        return {(b, a): 0.0 for a, b in edges} | edges
    return edges | {(b, a): weight for (a, b), weight in edges.items()}


def read_edges(
    table: Table, elements: set[str], in_order: Callable[[set[str]], list[str]]
) -> Edges:
    """Weights by ordered pair, from an edge list or a matrix.

    A matrix without labels follows `in_order(elements)`. An edge list gives each pair
    once, or each pair in both directions.
    """
    headers, count = list(table.frame.columns), len(table.frame)
    positional = headers == [str(i) for i in range(count)]
    named = all(map(table.has, EDGE_HEADERS))
    if (
        not named
        and len(headers) == count + 1
        and set(table.labels(headers[0])) == set(headers[1:])
    ):
        edges = _matrix(table, list(table.labels(headers[0])), headers[1:], headers[1:])
    elif len(headers) == count and elements <= set(headers):
        edges = _matrix(table, headers, headers, headers)
    elif positional or (len(headers) == count > 3 and not set(headers) & elements):
        if count != len(elements):
            raise InputError(
                f"{table.source} is a {count} by {count} matrix without labels, and there are "
                f"{len(elements)} elements. Label its rows and columns."
            )
        order = in_order(elements)
        edges = _matrix(table, order, order, headers)
    else:
        edges = _edge_list(table)
    if own := [a for (a, b), weight in edges.items() if a == b and weight]:
        raise InputError(
            f"{table.source}: element {listing(own)} is its own neighbour. Set that weight to 0."
        )
    uneven = [
        f"{a} to {b} is {weight:g} but {b} to {a} is {edges[b, a]:g}"
        for (a, b), weight in edges.items()
        if weight > edges[b, a] and not np.isclose(weight, edges[b, a], rtol=1e-9, atol=0)
    ]
    if uneven:
        raise InputError(
            f"{table.source}: the weights are asymmetric: {listing(uneven, 3)}. "
            "A CAR prior needs the same weight in both directions."
        )
    return {pair: weight for pair, weight in edges.items() if weight > 0}


def from_edges(edges: Edges, labels: list[str]) -> sparse.csr_array:
    index = {label: i for i, label in enumerate(labels)}
    kept = [(index[a], index[b], w) for (a, b), w in edges.items() if a in index and b in index]
    row, column, weight = np.array(kept, dtype=float).reshape(-1, 3).T
    matrix = sparse.csr_array((weight, (row.astype(int), column.astype(int))), (len(labels),) * 2)
    return sparse.csr_array((matrix + matrix.T) / 2)
