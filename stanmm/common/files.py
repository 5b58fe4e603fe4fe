"""Where shipped files live, and how output reaches the disk whole or not at all."""

import atexit
import functools
import os
import re
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs
from filelock import FileLock

if TYPE_CHECKING:
    import pandas as pd

FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@]")
ABANDONED_SECONDS = 24 * 3600


def shipped(folder: str) -> Path:
    """A top-level folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    """The folder for compiled programs and downloads; STANMM_CACHE overrides it."""
    return Path(os.environ.get("STANMM_CACHE") or platformdirs.user_cache_dir("stanmm"))


@functools.cache
def _stand_in_cache() -> Path:
    folder = tempfile.mkdtemp(prefix="stanmm-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def writable_cache(name: str) -> Path:
    """A folder of the cache. If that cannot be written, one that lasts as long as the process."""
    folder = cache_folder() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = _stand_in_cache() / name
        folder.mkdir(exist_ok=True)
    return folder


def _clear_leftovers(parent: Path, prefix: str) -> None:
    """Remove the working folders of processes that died. A live one holds its folder's lock."""
    for home in parent.glob(prefix + "*"):
        with suppress(OSError, NotImplementedError):
            if home.is_symlink() or not home.is_dir():
                continue
            if (home / home.name).is_dir():  # made only after the lock was taken
                with FileLock(home / "lock", timeout=0):
                    pass
            elif time.time() - home.stat().st_mtime < ABANDONED_SECONDS:
                continue
            shutil.rmtree(home)


@contextmanager
def working_folder(parent: Path, prefix: str = ".partial-", private: bool = True) -> Iterator[Path]:
    """An empty folder of a unique name, removed after the block, or after a kill by the next.

    Only its owner can open a `private` one. Files that will be moved out must not be made there:
    on Windows they would keep that restriction.
    """
    parent.mkdir(parents=True, exist_ok=True)
    _clear_leftovers(parent, prefix)
    home = parent.absolute() / f"{prefix}{secrets.token_hex(5)}"
    home.mkdir(0o700 if private else 0o777)
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, home, ignore_errors=True)
        with suppress(OSError, NotImplementedError):  # without locks, nobody can clear it either
            stack.enter_context(FileLock(home / "lock", timeout=0))
        (home / home.name).mkdir()
        yield home / home.name


def move_in(files: Mapping[str, Path], folder: Path, stale: Iterable[str] = ()) -> None:
    """Give `files` their names in `folder` and remove the `stale` ones: all of it, or none.

    The last file replaces its predecessor in one step, so not even a kill loses both.
    """
    for path in files.values():
        with path.open("r+b") as handle:
            os.fsync(handle.fileno())
    *others, last = files
    with working_folder(folder, private=False) as aside:
        earlier = dict.fromkeys(name for name in (*others, *stale) if (folder / name).is_file())
        moves = [(folder / name, aside / name) for name in earlier]
        moves += [(files[name], folder / name) for name in others]
        begun = []
        try:
            for source, target in moves:
                begun.append((source, target))
                source.replace(target)
            files[last].replace(folder / last)
        except BaseException:
            for source, target in reversed(begun) if files[last].exists() else ():
                if not source.exists():
                    target.replace(source)
            raise


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if the block ends well."""
    with working_folder(folder, private=False) as scratch:
        yield scratch
        if written := {path.name: path for path in sorted(scratch.iterdir())}:
            move_in(written, folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` only if the block ends well."""
    with scratch_folder(path.parent) as scratch:
        yield scratch / path.name


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write results so that a spreadsheet shows labels as text and never runs them."""

    def as_text(cell: object) -> object:
        return "'" + cell if isinstance(cell, str) and FORMULA_START.match(cell) else cell

    text = frame.map(as_text).rename(columns=as_text).to_csv(index=False)
    # Excel knows UTF-8 only by a byte-order mark. Plain ASCII needs none, and so gets none.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
