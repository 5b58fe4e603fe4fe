"""Paths as a model file writes them."""

import os
from pathlib import Path


def relative_path(path: str | os.PathLike[str], folder: Path) -> str:
    """From the folder, or in full where the path is on another drive."""
    try:
        found = os.path.relpath(path, folder)
        if (folder / found).resolve() != Path(path).resolve():  # ".." leaves a link's target
            found = os.path.relpath(Path(path).resolve(), folder.resolve())
        return Path(found).as_posix()
    except ValueError:
        return Path(path).absolute().as_posix()
