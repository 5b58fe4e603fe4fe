"""Fonts that can draw a trial's labels, and line breaks that keep the labels apart."""

import functools
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
import plotnine as p9
from matplotlib import font_manager

from stanmm.errors import FitWarning, listing
from stanmm.model.names import printable

BUNDLED = "DejaVu Sans"
LETTERS_PER_INCH = 13


@functools.cache
def _letters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except OSError, RuntimeError:  # a font that was removed, or that holds only bitmaps
        return frozenset()


def _texts(plot: p9.ggplot, labels: dict[Any, Any]) -> set[str]:
    tables = [plot.data, *(layer.geom.data for layer in plot.layers)]
    found = set(map(str, labels.values()))
    for table in (table for table in tables if isinstance(table, pd.DataFrame)):
        for _, column in table.select_dtypes(exclude="number").items():
            found.update(map(str, column.dropna().unique()))
    return found


def fonts_for(plot: p9.ggplot, labels: dict[Any, Any], titles: Callable[[str], str]) -> Any:
    """Installed families that between them have every letter, or None where the usual one does."""
    texts = _texts(plot, labels)
    texts |= {titles(text) for text in texts} if titles is not str else set()
    lacking = {letter for text in texts for letter in text if letter.isprintable()}
    lacking -= _letters(font_manager.findfont(BUNDLED))
    if not lacking:
        return None
    families = [BUNDLED]
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if lacking and "Last Resort" not in font.name and lacking & _letters(font.fname):
            families.append(font.name)
            lacking -= _letters(font.fname)
    if lacking:
        warnings.warn(
            f"No installed font has {listing(sorted(lacking))}, so plots show boxes. Install one "
            "for that script, such as a Noto font, or rename the labels with recode in [data].",
            FitWarning,
            stacklevel=2,
        )
    return families


def wrap_panel_titles(plot: p9.ggplot, inches: float, titles: Callable[[str], str]) -> None:
    """Break each panel's title to about the panel's width."""
    facet: Any = plot.facet
    names = list(getattr(facet, "vars", None) or getattr(facet, "cols", None) or [])
    across = 1
    if isinstance(plot.data, pd.DataFrame) and names and set(names) <= set(plot.data.columns):
        across = len(plot.data[names].drop_duplicates())
    if isinstance(facet, p9.facet_wrap):
        across = facet._ncol or (across if across <= 3 else int((across - 1) ** 0.5) + 1)
    width = max(12, int(LETTERS_PER_INCH * (inches - 0.7) / max(across, 1)))
    facet.labeller = p9.as_labeller(lambda title: wrapped(titles(title), width))


def wrapped(text: Any, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in printable(text).split("\n"))
