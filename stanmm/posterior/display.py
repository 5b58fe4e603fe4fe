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


def as_text(
    lines: Sequence[str], tables: Mapping[str, pd.DataFrame], warnings: Sequence[str]
) -> str:
    parts = [textwrap.fill(f"Warning: {text}", 100, subsequent_indent="  ") for text in warnings]
    parts.append("\n".join(lines))
    for title, table in tables.items():
        if len(table):
            parts.append(f"{title}\n{formatted(table).to_string(index=False)}")
    return "\n\n".join(parts)


def html_table(table: pd.DataFrame, headings: Mapping[str, str] | None = None) -> str:
    shown = formatted(table).rename(columns=headings or {})
    return shown.to_html(index=False, escape=True, border=0, na_rep="")


def as_html(
    lines: Sequence[str], tables: Mapping[str, pd.DataFrame], warnings: Sequence[str]
) -> str:
    parts = ["<p>" + "<br>".join(map(html.escape, lines)) + "</p>"]
    parts += [f"<p><strong>Warning:</strong> {html.escape(text)}</p>" for text in warnings]
    parts += [f"<h4>{title}</h4>{html_table(t)}" for title, t in tables.items() if len(t)]
    return "\n".join(parts)
