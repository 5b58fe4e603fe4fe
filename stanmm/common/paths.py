"""Paths as a model file writes them."""

import os
from pathlib import Path


def relative_path(path: str | os.PathLike[str], folder: Path) -> str:
    """From the folder, or in full where the path is on another drive."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return Path(path).absolute().as_posix()
