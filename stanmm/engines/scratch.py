"""Folders for CmdStan's files, which do not outlive the fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stanmm.common.files import working_folder
from stanmm.engines.watchdog import end_processes, watching


@contextmanager
def watched_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """A private folder. However the block or the process ends, its files and their users go."""
    parent = parent.resolve()
    with working_folder(parent, prefix) as folder:
        folder.chmod(0o700)
        whole = parent / folder.relative_to(parent).parts[0]
        with watching(whole):
            try:
                yield folder
            except BaseException:
                end_processes(whole)
                raise
