"""What the vignettes share: fits that are kept between renderings, and prose with numbers in it."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import plotnine
from IPython.display import Markdown, display

import stanmm as sm
from stanmm.posterior.display import formatted

QUICK = os.environ.get("STANMM_QUICK") == "1"
FITS = Path(__file__).parents[1] / "build" / "fits"
plotnine.options.dpi = 60
warnings.simplefilter("ignore", sm.FitWarning)  # `fit` shows them in the text


def say(text: str) -> None:
    display(Markdown(text))


def show(table: pd.DataFrame) -> None:
    say(formatted(table).to_markdown(index=False, disable_numparse=True))


def with_interval(row: Any, digits: int = 1) -> str:
    return f"{row['mean']:.{digits}f} ({row['lower']:.{digits}f} to {row['upper']:.{digits}f})"


def with_error(row: Any) -> str:
    """A posterior mean with its Monte Carlo standard error."""
    return f"{row['mean']:.2f} ± {row['sd'] / row['ess_bulk'] ** 0.5:.2f}"


def fit(
    name: str, model: sm.Model, data: Any = None, told: Sequence[str] = (), **settings: Any
) -> Any:
    """Fit with seed 1, or open the same fit from an earlier rendering, and show any warnings.

    `told` holds words of warnings that the page explains, and which are left out.
    Delete build/fits after changing data or priors. Quick mode takes too few draws to read.
    """
    settings = {"seed": 1, "engine": "embedded", "progress": False} | settings
    if QUICK:
        return model.fit(
            data, **settings | {"chains": 2, "warmup": 12, "draws": 12, "max_depth": 3}
        )
    path = FITS / f"{name}.nc"
    if not path.exists():
        model.fit(data, **settings).save(path)
    result = sm.load(path)
    for text in result.warnings:
        if not any(words in text for words in told):
            say(f"> Warning for `{name}`: {text}")
    return result
