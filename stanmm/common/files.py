"""Where shipped files live, and how output reaches the disk whole or not at all."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

if TYPE_CHECKING:
    import pandas as pd

FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@]")


def shipped(folder: str) -> Path:
    """A top-level folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    """The folder for compiled programs and downloads; STANMM_CACHE overrides it."""
    return Path(os.environ.get("STANMM_CACHE") or platformdirs.user_cache_dir("stanmm"))


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if the block ends well."""
    folder.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    try:
        yield scratch
        written = sorted(scratch.iterdir())
        for path in written:
            with path.open("r+b") as handle:
                os.fsync(handle.fileno())
        for path in written:
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` only if the block ends well."""
    with scratch_folder(path.parent) as scratch:
        yield scratch / path.name


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write results so that a spreadsheet shows labels as text and never runs them."""

    def as_text(cell: object) -> object:
        return "'" + cell if isinstance(cell, str) and FORMULA_START.match(cell) else cell

    frame.map(as_text).rename(columns=as_text).to_csv(path, index=False, encoding="utf-8")
