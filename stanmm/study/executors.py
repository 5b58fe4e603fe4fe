"""Runs independent jobs on local processes or on a Dask cluster."""

import gc
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

Outcome = tuple[int, Any, str | None]
"""A job's index, and its result or what went wrong."""


def _why(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _collect_seldom() -> None:
    """The libraries load a million objects, which the garbage collector would keep scanning."""
    gc.set_threshold(50_000)


def on_processes(jobs: Sequence[Callable[[], Any]], workers: int) -> Generator[Outcome, None, None]:
    """A worker that dies takes the whole pool with it, so jobs in flight are retried one by one."""
    import loky

    waiting, suspects = deque(range(len(jobs))), deque[int]()
    while waiting or suspects:
        queue, width = (suspects, 1) if suspects else (waiting, workers)
        pool, running, broken = (
            loky.ProcessPoolExecutor(width, initializer=_collect_seldom),
            dict[Any, int](),
            False,
        )
        try:
            while running or (queue and not broken):
                while queue and len(running) < width and not broken:
                    try:
                        running[pool.submit(jobs[queue[0]])] = queue[0]
                        queue.popleft()
                    except loky.BrokenProcessPool:
                        broken = True
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    index, error = running.pop(future), future.exception()
                    died = isinstance(error, loky.BrokenProcessPool)
                    broken |= died
                    if died and width > 1:
                        suspects.append(index)
                    else:
                        yield (
                            (index, None, _why(error)) if error else (index, future.result(), None)
                        )
        finally:
            pool.shutdown(wait=True, kill_workers=bool(running))


def on_cluster(jobs: Sequence[Callable[[], Any]], client: Any) -> Generator[Outcome, None, None]:
    """Dask's scheduler gives a lost worker's jobs to the others."""
    from distributed import as_completed

    futures = {client.submit(job, pure=False): index for index, job in enumerate(jobs)}
    try:
        for future in as_completed(list(futures), loop=client.loop):
            index = futures.pop(future)
            try:
                outcome: Outcome = (index, future.result(), None)
            except Exception as error:  # the job's own failure, which the study reports
                outcome = (index, None, _why(error))
            yield outcome
    finally:
        client.cancel(list(futures))
