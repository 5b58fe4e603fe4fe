"""What render.py runs in a hidden first cell. A vignette needs none of it to run as a script."""

import functools
import hashlib
import json
import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import plotnine
from IPython import get_ipython
from IPython.display import Markdown, display

import stanmm as sm
from stanmm.inference import nuts, tuning
from stanmm.posterior.display import formatted
from stanmm.tables import Table

FITS = Path(os.environ.get("STANMM_VIGNETTE_FITS") or Path(__file__).parents[1] / "build" / "fits")
SHORT = {"chains": 2, "warmup": 12, "draws": 12, "max_depth": 3, "engine": "embedded", "cores": 1}
ENGINES: dict[str, None] = {}  # those that sampled the page's fits, in order


def _content(value: Any) -> str:
    """What stands for a table or an earlier fit in the key of a kept fit."""
    if isinstance(value, Table):
        value = value.frame
    if isinstance(value, pd.DataFrame):
        return value.to_csv()
    return getattr(value, "kept_as", None) or repr(value)


def _file(path: Any) -> str:
    """A file's name is not enough for the key, since its content can change."""
    given = isinstance(path, str | os.PathLike) and Path(path).is_file()
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if given else ""


def _kept(asked: list[Any], sample: Callable[[], Any]) -> Any:
    """The fit that an earlier rendering saved, with its warnings again, or else a new one."""
    key = hashlib.sha256(json.dumps(asked, default=_content).encode()).hexdigest()[:24]
    path, engines = FITS / f"{key}.nc", FITS / f"{key}.json"
    if not engines.exists():
        earlier = dict(ENGINES)
        ENGINES.clear()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm.FitWarning)
            sample().save(path)
        engines.write_text(json.dumps(list(ENGINES)))
        ENGINES.update(earlier)
    ENGINES.update(dict.fromkeys(json.loads(engines.read_text())))
    result = sm.load(path)
    result.kept_as = key
    for text in result.warnings:
        warnings.warn(text, sm.FitWarning, stacklevel=3)
    return result


def _keep_fits(engine: str) -> None:
    fit, add = sm.Model.fit, sm.StagedFit.add

    def kept_fit(model: sm.Model, data: Any = None, *, code: Any = None, **sampler: Any) -> Any:
        sampler.pop("progress", None)
        model = model.replace(**{"engine": engine} | sampler)
        asked = [model.replace(cores=None).loaded(data).to_dict(), code]
        asked.append(_file(model.stages and model.stages.previous))
        return _kept(asked, lambda: fit(model, data, code=code, progress=False))

    def kept_add(series: sm.StagedFit, *given: Any, **settings: Any) -> Any:
        sample = functools.partial(add, series, *given, **settings | {"progress": False})
        asked = [series, given, settings, [_file(one) for one in (*given, *settings.values())]]
        return _kept(asked, sample) if hasattr(series, "kept_as") else sample()

    sm.Model.fit, sm.StagedFit.add = kept_fit, kept_add


def _change_samplers(**settings: Any) -> None:
    usual = tuning.with_defaults
    tuning.with_defaults = lambda given, *others: usual(replace(given, **settings), *others)


def _note_engines() -> None:
    usual = nuts.Nuts.__init__

    def noting(method: nuts.Nuts, *given: Any) -> None:
        usual(method, *given)
        ENGINES[method.info["engine"]] = None

    nuts.Nuts.__init__ = noting


def _show_warning(message: Any, category: type[Warning], *where: Any) -> None:
    """Other libraries' warnings hold local paths, so they go to the terminal."""
    if issubclass(category, sm.FitWarning):
        display(Markdown(f"> **Warning:** {message}"))
    else:
        print(f"{category.__name__}: {message}", file=sys.stderr)


def _as_markdown(table: pd.DataFrame) -> str:
    return formatted(table).to_markdown(index=False, disable_numparse=True)


def start(quick: bool, engine: str, cores: int | None) -> None:
    plotnine.options.dpi = 30 if quick else 60
    warnings.showwarning = _show_warning
    warnings.simplefilter("ignore" if quick else "always", sm.FitWarning)
    formatters = get_ipython().display_formatter.formatters
    formatters["text/markdown"].for_type(pd.DataFrame, _as_markdown)
    formatters["text/html"].for_type(pd.DataFrame, lambda table: None)
    _note_engines()
    if quick:
        _change_samplers(**SHORT)
    else:
        _change_samplers(cores=cores)
        _keep_fits(engine)


def prose(source: str, names: dict[str, Any]) -> None:
    """Show what a hidden cell prints as Markdown. The reader's code cannot use what it defines."""
    lines: list[str] = []
    exec(source, names | {"print": lambda text="": lines.append(str(text))})
    display(Markdown("\n\n".join(lines)))


def colophon() -> None:
    engines = " and ".join(ENGINES)
    sampled = f", and its fits were sampled by {engines}" if engines else ""
    display(Markdown(f"---\n\nThis page was run with stanmm {sm.__version__}{sampled}."))
