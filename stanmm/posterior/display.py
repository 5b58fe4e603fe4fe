"""How a fit prints in a terminal and in a notebook."""

import html
import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd


def number(value: float) -> str:
    """Three significant digits, and never fewer than the whole part has."""
    if pd.isna(value):
        return ""
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}"


def probability(value: float) -> str:
    """Draws cannot show that a chance is exactly 0 or 1."""
    return "< 0.001" if value < 0.001 else "> 0.999" if value > 0.999 else f"{value:.3f}"


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """A table as text, with a named index as its first columns."""
    table = table.reset_index(drop=not any(table.index.names))
    formats = {"r_hat": "{:.3f}", "ess_bulk": "{:.0f}", "ess_tail": "{:.0f}"}
    formats["pareto_k_high"] = "{:.0f}"
    formats |= dict.fromkeys(("time", "start", "end", "threshold"), "{:g}")
    for name in table.select_dtypes(float):
        style = formats[name].format if name in formats else number
        style = probability if name in ("p_positive", "p_above", "p_below", "p_value") else style
        table[name] = table[name].map(style, na_action="ignore").astype(object).fillna("")
    return table


def _effects_first(description: str, tables: Mapping[str, str]) -> list[str]:
    first = [title for title in tables if title.startswith(("Effects", "The same effects"))]
    rest = [text for title, text in tables.items() if title not in first]
    return [*(tables[title] for title in first), description, *rest]


def as_text(
    lines: Sequence[str], tables: Mapping[str, pd.DataFrame], warnings: Sequence[str]
) -> str:
    parts = [textwrap.fill(f"Warning: {text}", 100, subsequent_indent="  ") for text in warnings]
    shown = {
        t: f"{t}\n{formatted(own).to_string(index=False)}" for t, own in tables.items() if len(own)
    }
    return "\n\n".join(parts + _effects_first("\n".join(lines), shown))


def as_html(
    lines: Sequence[str], tables: Mapping[str, pd.DataFrame], warnings: Sequence[str]
) -> str:
    parts = [f"<p><strong>Warning:</strong> {html.escape(text)}</p>" for text in warnings]
    shown = {
        title: f"<h4>{title}</h4>{formatted(own).to_html(index=False, border=0, na_rep='')}"
        for title, own in tables.items()
        if len(own)
    }
    return "\n".join(
        parts + _effects_first(f"<p>{'<br>'.join(map(html.escape, lines))}</p>", shown)
    )
