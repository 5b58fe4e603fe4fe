"""One writer at a time in a folder of results.

Each writer keeps a locked working folder there, and then looks for those of others. So of two that
start together, at least one sees the other. A single lock file could not be deleted safely, and
would stay among the results.
"""

import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

from stanmm.common.files import working_folder
from stanmm.errors import InputError

PREFIX = ".writing-"
_held = ContextVar[tuple[Path, ...]]("held", default=())


def _is_held(home: Path) -> bool:
    """The system releases a lock when its process dies, however that happens."""
    try:
        if (home / home.name).is_dir():  # made only after the lock was taken
            with FileLock(home / "lock", timeout=0):
                pass
    except Timeout, PermissionError:  # another user's lock cannot be tried
        return True
    except OSError, NotImplementedError:  # it has just gone, or this disk has no locks
        pass
    return False


def _claim(folder: Path, patience: float) -> ExitStack:
    deadline = time.monotonic() + patience
    while True:
        with ExitStack() as stack:
            own = stack.enter_context(working_folder(folder, PREFIX, private=False))
            homes = folder.glob(PREFIX + "*")
            others = [home for home in homes if home.name != own.name and _is_held(home)]
            if not others:
                return stack.pop_all()
        if time.monotonic() > deadline:
            raise InputError(
                f"Another fit is writing to {folder}. Wait for it, or choose another folder. If "
                f"none is running, delete {others[0]}."
            )
        time.sleep(0.02 + secrets.randbelow(200) / 1000)  # or both might give way for ever


@contextmanager
def locked(folder: Path, patience: float) -> Iterator[None]:
    """Hold `folder`, after waiting up to `patience` seconds. Whoever holds it may ask again.

    A folder that is made for this is removed if it is left empty.
    """
    if folder.resolve() in _held.get():
        yield
        return
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    token = _held.set((*_held.get(), folder.resolve()))
    try:
        with _claim(folder, patience):
            yield
    finally:
        _held.reset(token)
        with suppress(OSError):
            for path in made:
                path.rmdir()
