"""Runs independent jobs on local processes or on a Dask cluster."""

import contextlib
import gc
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

import psutil

WATCH_SECONDS = 0.5
Outcome = tuple[int, Any, str | None]
"""A job's index, and its result or what went wrong."""
Executor = Callable[[Sequence[Callable[[], Any]]], Generator[Outcome]]


def _why(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _end_with(study: int) -> None:
    """End this worker and its chains once the study's process has gone, however it was ended."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(study)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_SECONDS)
    os._exit(1)


def _start_worker(study: int) -> None:
    gc.set_threshold(50_000)  # the libraries load a million objects, and none is garbage
    threading.Thread(target=_end_with, args=(study,), daemon=True).start()


def in_this_process(jobs: Sequence[Callable[[], Any]]) -> Generator[Outcome]:
    for index, job in enumerate(jobs):
        try:
            outcome: Outcome = (index, job(), None)
        except Exception as error:  # the job's own failure, which the study reports
            outcome = (index, None, _why(error))
        yield outcome


def on_processes(jobs: Sequence[Callable[[], Any]], workers: int | None) -> Generator[Outcome]:
    """A worker that dies takes the whole pool with it, so jobs in flight are retried one by one.

    By default there is a worker for each core that the CPU affinity and any quota allow.
    """
    import loky

    workers = workers or loky.cpu_count()
    waiting, suspects = deque(range(len(jobs))), deque[int]()
    while waiting or suspects:
        queue, width = (suspects, 1) if suspects else (waiting, workers)
        pool, running, broken = (
            loky.ProcessPoolExecutor(width, initializer=_start_worker, initargs=(os.getpid(),)),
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


def on_cluster(jobs: Sequence[Callable[[], Any]], client: Any) -> Generator[Outcome]:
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
