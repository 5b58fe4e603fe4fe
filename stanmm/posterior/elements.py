"""Labelled effects of sessions and other elements."""

from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, choose
from stanmm.model.design import Design
from stanmm.posterior.summary import interval
from stanmm.terms.by_cluster import ByCluster
from stanmm.terms.elements import BoundElementTerm, Elements


def terms_named(design: Design, term: str | None) -> list[Any]:
    bound_terms = design.terms_of(BoundElementTerm)
    if not bound_terms:
        raise InputError("The model has no membership or session term. Add one to see its effects.")
    if term is not None:
        choose("term", term, list(dict.fromkeys(bound.term_name for bound in bound_terms)))
    return [bound for bound in bound_terms if term in (None, bound.term_name)]


def _as_written(design: Design, draws: Draws, bound: BoundElementTerm, effects: Array) -> Array:
    """[draw, element, column] with the term's means added, on the columns that the user wrote."""
    effects = effects.astype(float)
    for mean, values in (pair for fixed in design.fixed for pair in fixed.mean_draws(draws)):
        if mean.bound is bound:
            effects[:, :, mean.column] += values[:, None]
    return effects @ bound.columns.origin.change.T


def _table(bound: BoundElementTerm, effects: Array) -> pd.DataFrame:
    """[draw, element, column] as rows. `position` counts from 1 within a group."""
    graph = bound.graph
    labels = {
        "term": bound.term_name,
        "element": graph.labels,
        "group": np.array(graph.groups, dtype=object)[graph.group],
        "position": graph.position + 1,
    }
    return pd.concat(
        pd.DataFrame(labels | {"effect": column} | interval(effects[:, :, c], axis=0))
        for c, column in enumerate(bound.columns.labels)
        if bound.columns.origin.change[c] @ bound.uses
    )


def of_members(bound: ByCluster, draws: Draws, members: Array) -> Array:
    """[draw, element, column]: the mean over some subjects of their clusters' effects."""
    labels, effects = draws["cluster"][:, members], draws[f"{bound.stem}_effect"]
    share = np.stack([(labels == k).mean(axis=1) for k in range(effects.shape[1])], axis=1)
    return np.einsum("nk,nksq->nsq", share, effects)


def element_effects(
    design: Design, draws: Draws, term: str | None, groups: dict[Any, Array], key: str
) -> pd.DataFrame:
    """Under by_cluster there are rows for each of `groups` of subjects, named in column `key`."""
    tables = []
    for bound in terms_named(design, term):
        if isinstance(bound, Elements):
            tables.append(_table(bound, _as_written(design, draws, bound, bound.effects(draws))))
            continue
        for name, members in groups.items():
            effects = _as_written(design, draws, bound, of_members(bound, draws, members))
            tables.append(_table(bound, effects).assign(**{key: name}))
    return pd.concat(tables, ignore_index=True)
