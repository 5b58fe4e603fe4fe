"""Labelled effects of sessions and other elements."""

from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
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


def _as_written(design: Design, draws: Draws, block: ElementBlock, effects: Array) -> Array:
    """[draw, element, column] with the term's means added, on the columns that the user wrote."""
    effects = effects.astype(float)
    for mean, values in (pair for fixed in design.fixed for pair in fixed.mean_draws(draws)):
        if mean.block is block:
            effects[:, :, mean.column] += values[:, None]
    return effects @ block.columns.origin.change.T


def _table(block: ElementBlock, effects: Array) -> pd.DataFrame:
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
        for c, column in enumerate(block.columns.labels)
        if block.columns.origin.change[c] @ block.uses
    )


def of_members(block: ByCluster, draws: Draws, members: Array) -> Array:
    """[draw, element, column]: the mean over some subjects of their clusters' effects."""
    labels, effects = draws["cluster"][:, members], draws[f"{block.stem}_effect"]
    share = np.stack([(labels == k).mean(axis=1) for k in range(effects.shape[1])], axis=1)
    return np.einsum("nk,nksq->nsq", share, effects)


def element_effects(
    design: Design, draws: Draws, term: str | None, groups: dict[Any, Array], key: str
) -> pd.DataFrame:
    """Under by_cluster there are rows for each of `groups` of subjects, named in column `key`."""
    tables = []
    for block in blocks_named(design, term):
        if isinstance(block, Elements):
            tables.append(_table(block, _as_written(design, draws, block, block.effects(draws))))
            continue
        for name, members in groups.items():
            effects = _as_written(design, draws, block, of_members(block, draws, members))
            tables.append(_table(block, effects).assign(**{key: name}))
    return pd.concat(tables, ignore_index=True)
