"""Compile a program with CmdStan, into a cache that processes can share.

Each entry of the cache is built under its own lock and then renamed into place, so a reader never
sees half of one, and two fits that need the same program compile it once.
"""

import contextlib
import hashlib
import os
import re
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from filelock import FileLock

from stanmm.common.files import cache_folder
from stanmm.engines.base import CompileError
from stanmm.engines.scratch import watched_folder
from stanmm.engines.toolchain import compiler_name, local_settings, make_program

EXE = ".exe" if os.name == "nt" else ""
PRELUDE = Path(__file__).with_name("sampling_only.hpp").read_text(encoding="utf-8")
FLAG_VARIABLES = ("CXX", "CXXFLAGS", "CPPFLAGS", "LDFLAGS", "O", "STANMM_CXXFLAGS")
UNUSED_HEADER_SECONDS = 30 * 24 * 3600
# These join CmdStan's own makefile, so that they have its compiler and flags.
RULES = """
stanmm-shared: $(CMDSTAN_MAIN_O) $(SUNDIALS_TARGETS) $(TBB_TARGETS) $(PRECOMPILED_MODEL_HEADER)
%/stan.hpp.gch:
\t$(COMPILE.cpp) $(CXXFLAGS_PROGRAM) -x c++-header -o $@ $(STANMM_HEADER)
"""


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def cache_key(
    code: str, folder: Path, version: tuple[int, ...], variables: Mapping[str, str] = os.environ
) -> str:
    """Changes with the code, the CmdStan, and the flags from the environment or make/local."""
    flags = [variables.get(name, "").split() for name in FLAG_VARIABLES]
    return _digest(code, PRELUDE, str(folder), version, local_settings(folder), flags)


@contextlib.contextmanager
def _in_environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {k: os.environ.get(k) for k, value in variables.items() if os.environ.get(k) != value}
    os.environ.update({name: variables[name] for name in before})
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _for_make(path: Path) -> str:
    """make cannot take a path with a space or the like. Windows has a short name without one."""
    from cmdstanpy.utils import windows_short_path

    text = Path(windows_short_path(str(path))).as_posix()
    if re.search(r"[\s#$%&'\"()*;<=>?\[\]`|]", text):
        raise CompileError(f"make cannot work in {path}.")
    return text


class Builder:
    """One CmdStan, with the environment variables that it compiles under."""

    def __init__(self, folder: Path, version: tuple[int, ...], variables: dict[str, str]) -> None:
        self.folder, self.version, self.variables = folder, version, variables
        self.flags = variables.get("STANMM_CXXFLAGS", "")
        self.cache = cache_folder().resolve()
        name = compiler_name(folder, variables)
        self.compiler = shutil.which(name, path=variables.get("PATH")) or name

    def executable(self, code: str) -> Path:
        """Where the compiled program is, or will be."""
        key = cache_key(code, self.folder, self.version, self.variables)
        return self.cache / "programs" / key / f"model{EXE}"

    def build(self, code: str) -> None:
        """Compile the program, unless another process does so first."""
        executable = self.executable(code)
        home = executable.parent
        home.mkdir(parents=True, exist_ok=True)
        with FileLock(home / "lock"):
            if executable.exists():
                return
            with watched_folder(home, "partial-") as scratch:
                source = scratch / "model.stan"
                source.write_text(code, encoding="utf-8")
                try:
                    built = self._for_sampling_only(source)
                except CompileError as error:
                    built = self._as_cmdstanpy_does(source)
                    (home / "why-built-slowly.txt").write_text(str(error), encoding="utf-8")
                source.replace(home / "model.stan")
                built.replace(executable)

    def _run(self, *command: str) -> None:
        program = shutil.which(command[0], path=self.variables.get("PATH")) or command[0]
        try:
            subprocess.run(
                [program, *command[1:]],
                cwd=self.folder,
                env=self.variables,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
                check=True,
            )
        except (OSError, subprocess.CalledProcessError) as error:
            raise CompileError(getattr(error, "stdout", str(error))) from None

    def _make(self, scratch: Path, *arguments: str) -> None:
        (scratch / "rules").write_text(RULES, encoding="utf-8")
        files = ["-f", "makefile", "-f", f"{_for_make(scratch)}/rules"]
        self._run(make_program(self.variables), *files, *arguments)

    def _for_sampling_only(self, source: Path) -> Path:
        """CmdStan's own rules, on stanc's C++ with sampling_only.hpp before it."""
        scratch, cpp = source.parent, source.with_name("lean.hpp")
        target = f"{_for_make(scratch)}/lean{EXE}"
        self._run(str(self.folder / "bin" / f"stanc{EXE}"), "--O1", f"--o={cpp}", str(source))
        cpp.write_bytes(PRELUDE.encode() + cpp.read_bytes())
        self._make(scratch, *self._prepare(scratch), target)
        return scratch / f"lean{EXE}"

    def _prepare(self, scratch: Path) -> list[str]:
        """Build what all programs share, and return the settings for make that use it.

        Reading Stan's headers is a large part of each build. CmdStan's installer precompiles
        them for its own flags. conda's CmdStan does not, so they are precompiled into the cache.
        """
        key = cache_key("", self.folder, self.version, self.variables)
        installed = os.path.getmtime(self.compiler) if os.path.exists(self.compiler) else None
        home = self.cache / "headers" / _digest(key, installed)
        home.mkdir(parents=True, exist_ok=True)
        with FileLock(home / "lock"):
            if (
                not self.flags
                and (self.folder / "stan/src/stan/model/model_header.hpp.gch").exists()
            ):
                self._make(scratch, "stanmm-shared")
                return []
            settings = ["PRECOMPILED_HEADERS=false", f"CXXFLAGS_PROGRAM={self.flags}"]
            header = f"{_for_make(home)}/stan.hpp"
            (home / "used").touch()
            if not (home / "stan.hpp.gch").exists():
                self._forget_unused_headers()
                include = "#include <stan/model/model_header.hpp>\n"
                (home / "stan.hpp").write_text(include, encoding="utf-8")
                target = f"{_for_make(scratch)}/stan.hpp.gch"
                self._make(scratch, *settings, f"STANMM_HEADER={header}", "stanmm-shared", target)
                (scratch / "stan.hpp.gch").replace(home / "stan.hpp.gch")
        return [settings[0], f"{settings[1]} -include {header}"]

    def _forget_unused_headers(self) -> None:
        """Each takes most of a gigabyte, and a new compiler or CmdStan leaves the old one idle."""
        for used in (self.cache / "headers").glob("*/used"):
            with contextlib.suppress(OSError):
                if time.time() - used.stat().st_mtime > UNUSED_HEADER_SECONDS:
                    used.with_name("stan.hpp.gch").unlink()

    def _as_cmdstanpy_does(self, source: Path) -> Path:
        """The ordinary build, which is slower, but asks nothing of the path or Stan's version."""
        import cmdstanpy

        try:
            with _in_environment(self.variables | {"CMDSTAN": str(self.folder)}):
                return Path(cmdstanpy.compile_stan_file(source, stanc_options={"O1": True}))
        except (ValueError, RuntimeError) as error:
            raise CompileError(f"CmdStan could not compile the program: {error}") from None
