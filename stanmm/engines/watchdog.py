"""Clean up after a fit that was killed: end CmdStan's processes, and remove their files.

A process that gets SIGKILL can do nothing more, so this file also runs as a small process of its
own. It waits on a pipe from the fit, which the system closes however the fit ends. It imports
nothing from stanmm, so that it starts in a few hundredths of a second.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path


def end_processes(folder: Path) -> None:
    """End each process that was given a file in `folder`, whose name must be unique."""
    import psutil

    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if any(folder.name in argument for argument in process.cmdline()):
                for member in [process, *process.children(recursive=True)]:
                    member.kill()


@contextlib.contextmanager
def watching(folder: Path) -> Iterator[None]:
    """If this process dies within the block, `folder` and the processes that use it go too."""
    # The watchdog is outside this process's group, since a signal may be sent to the whole group.
    watchdog = subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"STANMM_WATCHED": str(folder)},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    try:
        yield
    finally:
        watchdog.communicate(b"\n")


def _watch(folder: Path) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a job scheduler sends it to every process
    if sys.stdin.buffer.read(1):  # the block ended, and the fit cleans up for itself
        return
    for _ in range(50):  # Windows keeps a file until the process that had it open is gone
        try:
            end_processes(folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return
        time.sleep(0.1)


if __name__ == "__main__":
    _watch(Path(os.environ["STANMM_WATCHED"]))
