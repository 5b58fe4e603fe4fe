"""The commands that need no module of their own. A docstring here is the command's help."""

import shutil
from pathlib import Path
from typing import Any

from stanmm.api.loading import load
from stanmm.api.model import Model
from stanmm.common.files import shipped
from stanmm.errors import InputError
from stanmm.posterior import comparison
from stanmm.posterior.display import number
from stanmm.report.api import format_of, write


def code(spec: Path, data: Path | None, plain: bool) -> None:
    """Print the Stan program."""
    print(Model.from_toml(spec).stan_code(data, plain=plain), end="")


def check(spec: Path, data: Path | None) -> None:
    """Read and validate a model file and its data, and say what was understood."""
    print(Model.from_toml(spec).check(data))


def compare(folders: list[Path]) -> None:
    """Print one table of the criteria and effects of several fits."""
    short = len({folder.name for folder in folders}) == len(folders)
    fits = {(short and folder.name) or str(folder): load(folder) for folder in folders}
    table = comparison.compare(fits).T.map(lambda v: f"{v:.1f}" if abs(v) >= 100 else number(v))
    print(table.rename_axis(columns=None).to_string())
    for name, one in fits.items():
        if one.model.options.simulated:
            print(f"{name}: the data are simulated.")
        if high := one.criteria().get("pareto_k_high"):
            print(f"{name}: elpd_loo is unreliable for {high:.0f} subjects with a high Pareto k.")
        for text in one.warnings:
            print(f"Warning for {name}: {text}")


def report(results: Path, out: Path, label: list[str], without_data: bool, **settings: Any) -> None:
    """Write the report of a saved fit again, as HTML, Word or LaTeX."""
    format_of(out)  # before the wait for a large fit
    if bad := [text for text in label if "=" not in text]:
        raise InputError(f'--label {bad[0]!r} should be a column and its label: "AVAL=Pain (mm)".')
    labels = {text.partition("=")[0]: text.partition("=")[2] for text in label}
    write(load(results), out, labels=labels, data=not without_data, **settings)
    print(f"The report is in {out}.")


def examples(folder: Path) -> None:
    """Copy the simulated example trials and their model files to a new folder."""
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use. Name a new or empty folder.")
    shutil.copytree(
        shipped("data"), folder, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True
    )
    print(f"Try: stanmm fit {folder / 'rolling' / 'car.toml'} --out results")
