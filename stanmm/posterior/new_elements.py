"""Predictions at elements (sites, therapists, sessions) that the fit has not seen."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array, Draws
from stanmm.errors import FitWarning, listing
from stanmm.model.design import Design
from stanmm.terms.elements import Elements
from stanmm.terms.session import Session
from stanmm.trial.kinds import varies_within_subjects


def with_empty_cells_filled(design: Design, rows: pd.DataFrame) -> pd.DataFrame:
    """Where every fitted row has an element, an empty cell means an unknown one, not none.

    If subjects never change element, as with sites, a subject keeps any that is known for them,
    and otherwise gets one new element for all their rows. If they do change, each row gets its own.
    """
    fitted = design.trial.frame
    for bound in design.terms_of(Elements):
        for name in bound.term.labelled() if bound.by_visit and bound.on_every_row else ():
            column = f"_label:{name}"
            labels, owner = rows[column].astype(object), rows["_subject"]
            if varies_within_subjects(fitted, column):
                owner = pd.Series(range(len(rows)), rows.index)
            else:
                named = pd.concat([fitted, rows]).groupby("_subject")[column].first()
                labels = labels.where(labels.notna(), owner.map(named.astype(object)))
            stand_in = "(unknown " + owner.astype(str) + ")"
            rows = rows.assign(**{column: labels.where(labels.notna(), stand_in).astype(str)})
    return rows


def warn_of_new(bound: Elements, labels: Iterable[str]) -> None:
    """Say where a new label may be a slip, or has a place among others that is not used."""
    named = [label for label in labels if "(unknown " not in label]
    known = {label.casefold() for label in bound.graph.labels}
    if slips := [label for label in named if label.casefold() in known]:
        text = f"differs from a fitted {bound.label} only in its capitals, and is taken as new."
        warnings.warn(f"{listing(slips)} {text}", FitWarning, stacklevel=5)
    if named and (bound.has_graph or bound.term.prior.name == "grouped"):
        warnings.warn(
            f"The fit has no {bound.label} {listing(named)}. Each is drawn as if in a new group of "
            "its own, so the fitted effects of its group and its neighbours are not used.",
            FitWarning,
            stacklevel=5,
        )


def rows_at_new_sessions(design: Design, rows: pd.DataFrame) -> dict[str, sparse.csr_array]:
    """By the stem of each session term whose label is new on some rows: [row, new element]."""
    found = {}
    for bound in design.terms_of(Elements):
        if isinstance(bound.term, Session) and not bound.term.where:
            element = bound.term.elements_of(rows)
            code, labels = pd.factorize(element.mask(element.isin(bound.graph.labels)))
            if len(labels):
                warn_of_new(bound, labels)
                row = np.flatnonzero(code >= 0)
                shape = (len(rows), len(labels))
                found[bound.stem] = sparse.csr_array((np.ones(len(row)), (row, code[row])), shape)
    return found


def new_effects(bound: Elements, draws: Draws, count: int, rng: np.random.Generator) -> Array:
    """[draw, element, column]: independent effects of `count` new elements, from the fitted prior.

    Under a prior with groups or neighbours, the spread of an effect depends on the element's place.
    So each new element takes the place of a random fitted one, in a new copy of the whole graph.
    """
    prior, fitted = bound.distribution, len(bound.graph)
    size = len(next(iter(draws.values())))
    draw = np.arange(size)[:, None]
    if prior.copies > 1:  # a Dirichlet process, whose effects are not normal
        points = prior.quantiles(draws)
        return points[draw, rng.integers(points.shape[1], size=(size, count))]
    place = rng.integers(fitted, size=(size, count))
    effects = np.zeros((size, count, len(bound.columns.labels)))
    for factor, root in prior.covariances(draws, prior.loads(sparse.eye_array(fitted).tocsr())):
        spread = np.sqrt(np.broadcast_to(factor, (size, fitted))[draw, place])
        noise = rng.normal(size=(size, count, root.shape[2]))
        effects += spread[:, :, None] * noise @ root.swapaxes(1, 2)
    return effects
