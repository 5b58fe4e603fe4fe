"""The look that all plots share."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9
from mizani.palettes import get_colormap

from stanmm.errors import InputError
from stanmm.estimand.definition import Estimand
from stanmm.estimand.request import at_times, estimand_of
from stanmm.estimand.times import margin_times
from stanmm.estimand.words import BY_RUBIN, assumed, variance_words
from stanmm.model.describe import SIMULATED
from stanmm.model.names import Names
from stanmm.plot._lettering import LETTERS_PER_INCH, fonts_for, wrap_panel_titles, wrapped
from stanmm.posterior.comparison import distinctions
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.summary import heavy_tailed

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
GREY = "#777777"
BANDS = "Posterior means and 95% intervals."
CURVE_DRAWS = 1000
CAPTION_LETTERS_PER_INCH, LONGEST_KEY = 17, 30
ONE_STUDY = "This plot shows one study. Pass one of a staged fit's `fits`."


class Theme(p9.theme_bw):
    """Labels come from users' data, so a dollar sign must not start a formula."""

    @property
    def rcParams(self) -> Any:
        return super().rcParams | {"text.parse_math": False}


def names_of(fits: Mapping[str, Any]) -> Names:
    """Where several fits are drawn together, the first one's labels name the axes."""
    return Names.of(next(iter(fits.values())))


def in_order(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Make these columns categories, in the order that they first appear."""
    return table.assign(
        **{c: pd.Categorical(table[c], table[c].dropna().unique()) for c in columns}
    )


def sketch(fit: Posterior) -> Posterior:
    """The fit with about 1,000 draws where margins need integrals, which is plenty for a curve."""
    step = len(fit.draws["log_likelihood"]) // CURVE_DRAWS
    if fit.design.family.linear or step < 2 or fit._tables.estimand.rubin:
        return fit
    draws = {n: np.concatenate(fit.by_chain(v)[:, ::step]) for n, v in fit.draws.items()}
    return Posterior(fit.design, draws, {}, fit.code, fit.stan_data, fit.info)


def along_curve(fit: Posterior, scale: Any, arms: Any = None) -> Estimand:
    """The fit's own estimand, at enough times to draw a curve."""
    if not isinstance(fit, Posterior):
        raise InputError(ONE_STUDY)
    estimand = fit._tables.estimand
    if arms is not None or scale is not None and estimand.scales != tuple(np.ravel(scale)):
        estimand = estimand_of(fit.design, None, scale, arms)
    times = margin_times(fit.design, estimand.between_visits)
    return at_times(fit.design, estimand, times, strict=False)


def centre_of(table: pd.DataFrame) -> str:
    """The column to draw: the mean, unless heavy tails would put one off the page."""
    return "median" if heavy_tailed(table).any() else "mean"


def bands(table: pd.DataFrame) -> str:
    """The caption that says what a table's points and intervals are."""
    by_rubin = table["estimand"].str.contains(BY_RUBIN, regex=False)
    if by_rubin.any():
        return "Estimates with 95% " + "confidence " * bool(by_rubin.all()) + "intervals."
    return BANDS.replace("mean", centre_of(table))


def estimand_caption(fits: Mapping[str, Any], levels: bool = False) -> str:
    """Lines for a caption: how the fits' estimands differ, and what they assume after dropout.

    A plot of `levels` does not show changes, so it does not mention them.
    """
    apart = distinctions(fits, levels)
    lines = [f"{name}: {words}." for name, words in apart.items() if words]
    single = [fit for fit in fits.values() if isinstance(fit, Posterior)]
    departing = [fit for fit in single if not fit._tables.estimand.at_random]
    if departing and not any("after dropout" in line for line in lines):  # so they all agree
        lines.append(
            f"After dropout: {assumed(departing[0].design, departing[0]._tables.estimand)}."
        )
    variances = {variance_words(fit._tables.estimand) for fit in single}
    named = any(BY_RUBIN in line for line in lines)  # where only some of the fits use them
    for words in sorted(variances - {"", BY_RUBIN if named else ""}):
        lines.append(f"{'The other intervals' if named else 'Intervals'} use the {words}.")
    return "".join(f"\n{line}" for line in lines)


def zero_line(vertical: bool = False, at: float = 0) -> Any:
    style: dict[str, Any] = {"color": GREY, "linetype": "dashed", "size": 0.4}
    return (
        p9.geom_vline(xintercept=at, **style) if vertical else p9.geom_hline(yintercept=at, **style)
    )


def _keys(levels: Iterable[Any]) -> list[str]:
    return [wrapped(level, LONGEST_KEY) for level in levels]


def _legend_columns(plot: p9.ggplot, column: Any, inches: float) -> int | None:
    """How many keys fit across the plot, where they do not all."""
    if not isinstance(plot.data, pd.DataFrame) or column not in plot.data:
        return None
    levels = plot.data[column].unique()
    longest = min(max(len(str(level)) for level in levels), LONGEST_KEY)
    fitting = max(int((inches - 1.2) / (0.4 + longest / CAPTION_LETTERS_PER_INCH)), 1)
    return fitting if fitting < len(levels) else None


def finish(
    plot: p9.ggplot,
    models: Iterable[Any],
    size: tuple[float, float] = (6.5, 3.8),
    colours: int = 0,
    visits: Mapping[str, float] | None = None,
    arm: str = "arm",
    titles: Callable[[str], str] = str,
    **labels: Any,
) -> p9.ggplot:
    """Add the theme and labels. `colours` is the number of categories drawn in colour,
    `visits` labels an axis of time, `arm` heads a legend of arms, and `titles` rewords the
    panels' titles.
    """
    if visits:
        names = [wrapped(label, max(60 // len(visits), 12)) for label in visits]
        plot += p9.scale_x_continuous(breaks=list(visits.values()), labels=names)
    if any(model.options.simulated for model in models):
        labels["caption"] = f"{labels.get('caption', '')} {SIMULATED}".strip()
    mapped = {
        name: column
        for mapping in (plot.mapping, *(layer.mapping or {} for layer in plot.layers))
        for name, column in mapping.items()
    }
    palette = (
        COLOURS if colours <= len(COLOURS) else get_colormap("viridis").discrete_palette(colours)
    )
    for name, scale in (("color", p9.scale_color_manual), ("fill", p9.scale_fill_manual)):
        if colours and name in mapped:
            plot += scale(list(palette), labels=_keys)
            if across := _legend_columns(plot, mapped[name], size[0]):
                plot += p9.guides(**{n: p9.guide_legend(ncol=across) for n in ("color", "fill")})
            if mapped[name] == "arm":
                labels.setdefault(name, arm)
    theme = p9.theme(
        figure_size=size,
        panel_grid_minor=p9.element_blank(),
        strip_background=p9.element_rect(fill="#f0f0f0"),
        plot_caption=p9.element_text(color="#555555", size=8),
        legend_position="bottom" if colours > 1 else "none",
        legend_key=p9.element_blank(),
    )
    if visits and not isinstance(plot.facet, p9.facet_null):
        theme += p9.theme(axis_text_x=p9.element_text(angle=45, ha="right"))
    for name, inches in (("x", size[0] - 0.7), ("y", size[1] - 0.7)):
        if isinstance(labels.get(name), str):
            labels[name] = wrapped(labels[name], int(LETTERS_PER_INCH * inches))
    if "caption" in labels:
        labels["caption"] = wrapped(labels["caption"], int(CAPTION_LETTERS_PER_INCH * size[0]))
    lettering = labels | dict(enumerate(visits or {}))
    plot += [Theme(10, fonts_for(plot, lettering, titles)), theme, p9.labs(**labels)]  # + copies
    wrap_panel_titles(plot, size[0], titles)
    return plot
