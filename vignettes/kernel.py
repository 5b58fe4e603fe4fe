"""What render.py runs in a hidden first cell. A vignette needs none of it to run as a script."""

import functools
import hashlib
import json
import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import plotnine
from IPython import get_ipython
from IPython.display import Markdown, display

import stanmm as sm
from stanmm.api import fit as api_fit
from stanmm.inference import nuts, tuning
from stanmm.posterior.display import formatted
from stanmm.tables import Table

FITS = Path(os.environ.get("STANMM_VIGNETTE_FITS") or Path(__file__).parents[1] / "build" / "fits")
SHORT = {"chains": 2, "warmup": 12, "draws": 12, "max_depth": 3, "engine": "embedded", "cores": 1}
ENGINES: list[str] = []  # the one that sampled each of the page's fits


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


def _key(asked: list[Any]) -> str:
    return hashlib.sha256(json.dumps(asked, default=_content).encode()).hexdigest()[:24]


def _kept(keys: list[str], sample: Callable[[], Any]) -> Any:
    """The first of these fits that a rendering saved, or else a new one under the last key."""
    key = next((key for key in keys if (FITS / f"{key}.json").exists()), keys[-1])
    path, engines = FITS / f"{key}.nc", FITS / f"{key}.json"
    if engines.exists():
        ENGINES.extend(json.loads(engines.read_text()))
    else:
        earlier = len(ENGINES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm.FitWarning)
            sample().save(path)
        ENGINES[earlier:] = dict.fromkeys(ENGINES[earlier:])  # a fit can start more than once
        engines.write_text(json.dumps(ENGINES[earlier:]))
    result = sm.load(path)
    result.kept_as = key
    for text in result.warnings:
        warnings.warn(text, sm.FitWarning, stacklevel=3)
    return result


def keep_fits(engine: str) -> None:
    """Under "auto" a kept fit of either engine serves, and CmdStan's comes first."""
    fit, add = sm.Model.fit, sm.StagedFit.add

    def kept_fit(model: sm.Model, data: Any = None, *, code: Any = None, **sampler: Any) -> Any:
        sampler.pop("progress", None)
        model = model.replace(**{"engine": engine} | sampler)
        held, previous = model.loaded(data), _file(model.stages and model.stages.previous)
        engines = ["cmdstan", "embedded"] * (model.sampler.engine == "auto")
        keys = [
            _key([held.replace(cores=None, engine=one).to_dict(), code, previous])
            for one in [*engines, model.sampler.engine]
        ]
        return _kept(keys, lambda: fit(model, data, code=code, progress=False))

    def kept_add(series: sm.StagedFit, *given: Any, **settings: Any) -> Any:
        sample = functools.partial(add, series, *given, **settings | {"progress": False})
        asked = [series, given, settings, [_file(one) for one in (*given, *settings.values())]]
        return _kept([_key(asked)], sample) if hasattr(series, "kept_as") else sample()

    sm.Model.fit, sm.StagedFit.add = kept_fit, kept_add


def _change_samplers(**settings: Any) -> None:
    usual = tuning.with_defaults
    tuning.with_defaults = lambda given, *others: usual(replace(given, **settings), *others)


def _note_engines() -> None:
    usual = nuts.Nuts.__init__

    def noting(method: nuts.Nuts, *given: Any) -> None:
        usual(method, *given)
        ENGINES.append(method.info["engine"])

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
        api_fit._checked = lambda result: []  # the checks cost more than such short chains
    else:
        _change_samplers(cores=cores)
        keep_fits(engine)


def prose(source: str, names: dict[str, Any]) -> None:
    """Show what a hidden cell prints as Markdown. The reader's code cannot use what it defines."""
    lines: list[str] = []
    exec(source, names | {"print": lambda text="": lines.append(str(text))})
    display(Markdown("\n\n".join(lines)))


def colophon() -> None:
    counts = Counter(re.sub(r"^stanli", "the embedded engine, stanli", name) for name in ENGINES)
    shares = [f"{n} by {name}" for name, n in sorted(counts.items())]
    text = f"This page was run with stanmm {sm.__version__}."
    if len(counts) == 1:
        text += f" Its fits were sampled by {next(iter(counts))}."
    elif counts:
        text += f" Its fits were sampled by two engines: {' and '.join(shares)}."
    display(Markdown(f"---\n\n{text}"))
