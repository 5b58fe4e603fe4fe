"""Labelled effects of sessions and other elements."""

from typing import Any

import numpy as np
import pandas as pd

from stanmm.arrays import Array, Draws
from stanmm.errors import InputError, choose
from stanmm.model.design import Design
from stanmm.posterior.summary import interval
from stanmm.terms.by_cluster import ByCluster
from stanmm.terms.elements import ElementBlock, Elements


def blocks_named(design: Design, term: str | None) -> list[Any]:
    blocks = design.blocks_of(ElementBlock)
    if not blocks:
        raise InputError("The model has no membership or session term. Add one to see its effects.")
    if term is not None:
        choose("term", term, list(dict.fromkeys(block.term_name for block in blocks)))
    return [block for block in blocks if term in (None, block.term_name)]


def _table(block: ElementBlock, effects: Array, columns: list[str]) -> pd.DataFrame:
    """[draw, element, column] as rows. `position` counts from 1 within a group."""
    graph = block.graph
    labels = {
        "term": block.term_name,
        "element": graph.labels,
        "group": np.array(graph.groups, dtype=object)[graph.group],
        "position": graph.position + 1,
    }
    return pd.concat(
        pd.DataFrame(labels | {"effect": column} | interval(effects[:, :, c], axis=0))
        for c, column in enumerate(columns)
    )


def of_members(block: ByCluster, draws: Draws, members: Array) -> Array:
    """[draw, element, column]: the mean over some subjects of their clusters' effects."""
    labels, effects = draws["cluster"][:, members], draws[f"{block.stem}_effect"]
    share = np.stack([(labels == k).mean(axis=1) for k in range(effects.shape[1])], axis=1)
    return np.einsum("nk,nksq->nsq", share, effects)[:, :, block.uses > 0]


def element_effects(
    design: Design, draws: Draws, term: str | None, groups: dict[Any, Array], key: str
) -> pd.DataFrame:
    """Under by_cluster there are rows for each of `groups` of subjects, named in column `key`."""
    tables = []
    for block in blocks_named(design, term):
        if isinstance(block, Elements):
            tables.append(_table(block, block.effects(draws), block.columns.labels))
            continue
        columns = [c for c in block.effects.columns.labels if c in block.own]
        for name, members in groups.items():
            tables.append(
                _table(block, of_members(block, draws, members), columns).assign(**{key: name})
            )
    return pd.concat(tables, ignore_index=True)
