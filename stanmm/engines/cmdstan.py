"""CmdStan through cmdstanpy, with a cache of compiled programs."""

import contextlib
import hashlib
import logging
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

from stanmm.engines.base import STATISTICS, Engine, Request, Run
from stanmm.errors import SamplingError
from stanmm.files import cache_folder

INSTALL = "Install it with `python -m cmdstanpy.install_cmdstan`, or set CMDSTAN to its folder."
OLDEST, OLDEST_FOR_CMDSTANPY_2 = (2, 35), (2, 37)
STANC_OPTIONS: dict[str, Any] = {"O1": True}
CPP_OPTIONS: dict[str, Any] = {}


def _installed() -> tuple[Path, tuple[int, ...]] | None:
    if not os.environ.get("CMDSTAN") and not (Path.home() / ".cmdstan").is_dir():
        return None
    import cmdstanpy

    try:
        folder = Path(cmdstanpy.cmdstan_path())
        found = re.search(r"CMDSTAN_VERSION := ([\d.]+)", (folder / "makefile").read_text())
    except (ValueError, OSError):
        return None
    return (folder, tuple(map(int, found[1].split(".")))) if found else None


def cache_key(code: str, folder: Path, version: tuple[int, ...]) -> str:
    """Changes with the code, the CmdStan, and the flags from here or from make/local."""
    local = folder / "make" / "local"
    flags = local.read_text() if local.is_file() else ""
    parts = (
        code,
        str(folder),
        version,
        STANC_OPTIONS,
        CPP_OPTIONS,
        flags,
        os.environ.get("CXXFLAGS"),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@contextlib.contextmanager
def _supervised(folder: Path) -> Iterator[None]:
    """Quiet cmdstanpy, and on any failure end the processes that work in `folder`."""
    logger = logging.getLogger("cmdstanpy")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    except BaseException:
        _end_processes(folder)
        raise
    finally:
        logger.disabled = was_disabled


def _end_processes(folder: Path) -> None:
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if any(folder.name in argument for argument in child.cmdline()):
                for process in [*child.children(recursive=True), child]:
                    process.kill()


class CmdStan(Engine):
    name = "cmdstan"

    def __init__(self, code: str, data: dict[str, Any], progress: bool = False) -> None:
        import cmdstanpy

        found = _installed()
        if found is None:
            raise SamplingError(f"CmdStan was not found. {INSTALL}")
        self.data = data
        home = cache_folder() / "programs" / cache_key(code, *found)
        home.mkdir(parents=True, exist_ok=True)
        executable = home / ("model.exe" if os.name == "nt" else "model")
        with FileLock(home / "lock"):
            if not executable.exists():
                if progress:
                    print("Compiling the program once; this takes minutes.", file=sys.stderr)
                self._compile(code, executable)
        with _supervised(home):
            self.model = cmdstanpy.CmdStanModel(exe_file=str(executable))

    def _compile(self, code: str, executable: Path) -> None:
        import cmdstanpy

        began = time.perf_counter()
        with tempfile.TemporaryDirectory(dir=executable.parent) as scratch:
            source = Path(scratch) / "model.stan"
            source.write_text(code, encoding="utf-8")
            try:
                with _supervised(Path(scratch)):
                    built = cmdstanpy.compile_stan_file(
                        source, stanc_options=dict(STANC_OPTIONS), cpp_options=dict(CPP_OPTIONS)
                    )
            except (ValueError, RuntimeError) as error:
                raise SamplingError(f"CmdStan could not compile the program: {error}") from None
            source.replace(executable.with_suffix(".stan"))
            Path(built).replace(executable)
        self.compile_seconds = time.perf_counter() - began

    @staticmethod
    def status() -> tuple[bool, str]:
        found = _installed()
        if found is None:
            return False, f"CmdStan was not found. {INSTALL}"
        version, interface = ".".join(map(str, found[1])), metadata.version("cmdstanpy")
        if found[1] < OLDEST:
            return False, f"CmdStan {version} is older than 2.35. {INSTALL}"
        if found[1] < OLDEST_FOR_CMDSTANPY_2 and not interface.startswith("1."):
            return False, (
                f"cmdstanpy {interface} needs CmdStan 2.37, and this is {version}. "
                'Install a newer CmdStan, or run `pip install "cmdstanpy<2"`.'
            )
        return True, f"CmdStan {version} through cmdstanpy {interface}"

    def sample(self, request: Request) -> Run:
        from concurrent.futures import ThreadPoolExecutor

        fixed = {"adapt_init_phase": 0, "adapt_metric_window": 0, "adapt_step_size": request.warmup}
        with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(1) as pool:
            # cmdstanpy waits for queued chains when it is interrupted, so it runs in a thread
            # and this one ends each chain that it starts.
            with _supervised(Path(scratch)):
                job = pool.submit(
                    self.model.sample,
                    data=self.data,
                    chains=request.chains,
                    parallel_chains=request.cores,
                    seed=request.seed,
                    iter_warmup=request.warmup,
                    iter_sampling=request.draws,
                    adapt_engaged=request.warmup > 0,
                    max_treedepth=request.max_depth,
                    inits=request.starts or 1.0,
                    inv_metric=request.metric,
                    sig_figs=17,
                    output_dir=scratch,
                    show_progress=bool(request.progress),
                    **({"adapt_delta": request.target_accept} if request.warmup else {}),
                    **(fixed if request.warmup and not request.adapt_metric else {}),
                )
                try:
                    fit = job.result()
                except (RuntimeError, ValueError) as error:
                    raise SamplingError(f"CmdStan failed: {error}") from None
                finally:
                    while not job.done():
                        _end_processes(Path(scratch))
                        time.sleep(0.05)
                shape = (request.chains, request.draws)
                statistics = fit.method_variables()
                return Run(
                    {n: v.reshape(*shape, *v.shape[1:]) for n, v in fit.stan_variables().items()},
                    {name: statistics[column].T for column, name in STATISTICS.items()},
                )

    def log_density(self, values: dict[str, Any]) -> float:
        table = self.model.log_prob(values, self.data, jacobian=True, sig_figs=17)
        return float(table["lp__"].iloc[0])
