"""stanli: Stan's own sampler and mathematics behind an interpreter, with no compiler."""

import base64
import contextlib
import functools
import io
import re
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import numpy as np

from stanmm.engines.base import (
    STATISTICS,
    Advance,
    CompileError,
    Declarations,
    Engine,
    Request,
    Run,
    described,
)
from stanmm.errors import SamplingError


class _Progress(io.StringIO):
    """Turns stanli's printed iteration counts into calls of `advance`."""

    def __init__(self, advance: Advance) -> None:
        super().__init__()
        self.advance, self.done = advance, dict[str, int]()
        self.stdout = sys.stdout

    def write(self, text: str) -> int:
        for chain, iteration in re.findall(r"Chain \[(\d+)\] Iteration:\s*(\d+)", text):
            with contextlib.redirect_stdout(self.stdout):  # `advance` may print
                self.advance(int(iteration) - self.done.get(chain, 0))
            self.done[chain] = int(iteration)
        return len(text)


@contextlib.contextmanager
def _no_interrupt_lost() -> Iterator[None]:
    """stanli drops an interrupt that comes after its last poll, as most do in a short run."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard, told = socket.socketpair()
    with heard, told:
        told.setblocking(False)
        previous = signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(previous)
        told.shutdown(socket.SHUT_WR)
        if signal.SIGINT in heard.recv(4096):
            signal.raise_signal(signal.SIGINT)


def _names_read(compiled: str) -> list[str]:
    """The variables that a stretch of stanli's compiled form reads, each by `FnReadData`.

    The form is binary. The argument of the call is the next text in it, and a text follows its
    length in four bytes. The version of stanli is pinned, and a test checks this against stanc.
    """
    found = re.findall(r"FnReadData.*?([^\0])\0\0\0([A-Za-z]\w*)", compiled, re.DOTALL | re.ASCII)
    return list(dict.fromkeys(name[: ord(length)] for length, name in found))


@functools.lru_cache(64)
def _translated(code: str) -> str:
    """stanli's compiled form. A program holds no data, so fits of one model can share it."""
    import stanli

    return str(stanli.stan_to_mir(code, fast_math=True))


class Embedded(Engine):
    """Chains are threads of this process, so an interrupt leaves nothing behind."""

    name = "embedded"

    def __init__(self, code: str, data: dict[str, Any], progress: bool = False) -> None:
        import stanli

        # A file that the program includes may have changed since the last fit.
        translate = _translated.__wrapped__ if "#include" in code else _translated
        try:
            self.model = stanli.Model(mir=translate(code), data=data, fast_math=True)
        except RuntimeError as error:
            raise SamplingError(f"The embedded engine refused the program: {error}") from None

    @staticmethod
    def status() -> tuple[bool, str]:
        try:
            import stanli  # noqa: F401
        except (ImportError, OSError) as error:
            return False, (
                f"stanli does not load ({error}). Install it again, or use CmdStan. stanli is not "
                "made for Windows on Arm, Alpine Linux, or a glibc older than 2.28."
            )
        return True, f"stanli {metadata.version('stanli')}"

    @staticmethod
    def declarations(code: str) -> Declarations:
        import stanli

        try:
            encoded = stanli.stan_to_mir(code).partition(":")[2]
        except RuntimeError as error:
            raise CompileError(f"The embedded engine refused the program: {error}") from None
        compiled = base64.b64decode(encoded).decode("latin-1")
        # The data are read before the density is computed, and the starting values after it.
        before, _, after = compiled.partition("FnReadParam")
        return Declarations(_names_read(before), described(_names_read(after), after))

    def sample(self, request: Request) -> Run:
        with _no_interrupt_lost(), contextlib.ExitStack() as stack:
            if request.progress:
                stack.enter_context(contextlib.redirect_stdout(_Progress(request.progress)))
            try:
                fit = self.model.sample(
                    chains=request.chains,
                    parallel_chains=request.cores,
                    seed=request.seed,
                    warmup=request.warmup,
                    samples=request.draws,
                    delta=request.target_accept,
                    max_depth=request.max_depth,
                    inits=request.starts
                    and np.array([self.model.unconstrain(s) for s in request.starts]),
                    init_radius=request.start_radius,
                    step_size=request.step_size,
                    adapt_engaged=request.warmup > 0,
                    metric=request.metric_kind,
                    inv_metric=request.metric,
                    refresh=25 if request.progress else 0,
                )
            except (RuntimeError, ValueError) as error:
                raise SamplingError(
                    f"Sampling failed: {error}. Check the priors against the data's units."
                ) from None
        return Run(
            {name: fit.draws(name) for name in fit.variables},
            {name: fit[column].reshape(request.chains, -1) for column, name in STATISTICS.items()},
            np.mean(fit.inv_metric, axis=0) if request.warmup else None,
        )
