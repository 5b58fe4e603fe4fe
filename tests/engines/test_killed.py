"""However a fit is killed, no chain runs on, and no patient's data stay in a temporary folder."""

import gc
import json
import os
import signal
import subprocess
import sys
import tempfile
import time

import psutil
import pytest
import small

import stanmm as sm
from stanmm.engines import CmdStan, Request

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

# The driver alone, which starts much sooner than a whole fit. It says when its chains advance.
SAMPLER = """
import json, signal, sys
from stanmm.engines import ENGINES, Request
signal.signal(signal.SIGINT, signal.default_int_handler)
code, data = json.loads(sys.stdin.read())
request = Request(1, 3, 10**8, 1, 2, progress=lambda _: print("sampling", flush=True))
ENGINES[sys.argv[1]](code, data).sample(request)
"""
MODEL = small.model(sm.SubjectEffects())  # another test compiles this program too


def running(processes):
    """A container's first process may never reap an orphan, which then stays as a zombie."""

    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(alive, processes))


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.mark.parametrize(
    ("name", "send"),
    [("SIGKILL", "kill"), ("SIGKILL", "killpg"), ("SIGTERM", "kill"), ("SIGINT", "kill")],
)
def test_a_signal_leaves_nothing(name, send, engine, tmp_path):
    program = json.dumps([MODEL.stan_code(small.VISITS), MODEL.stan_data(small.VISITS)])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    command, children = [sys.executable, "-c", SAMPLER, engine], []
    with subprocess.Popen(command, env=environment, start_new_session=True, **pipes) as fit:
        try:
            fit.stdin.write(program)
            fit.stdin.close()
            assert fit.stdout.readline() == "sampling\n"
            if engine == "cmdstan":
                assert eventually(lambda: len(list(tmp_path.rglob("draws-*.csv"))) == 2)
                assert len(list(tmp_path.rglob("data.json"))) == 1
            children = psutil.Process(fit.pid).children(recursive=True)
            chains = [child for child in children if "method=sample" in child.cmdline()]
            assert len(chains) == (2 if engine == "cmdstan" else 0)
            for chain in chains:
                chain.suspend()  # or it would end by itself, at its next line of output
            getattr(os, send)(fit.pid, getattr(signal, name))
            assert eventually(lambda: fit.poll() is not None)
            assert eventually(lambda: not running(children))
            # Importing cmdstanpy makes a folder of its own, which a kill leaves behind, empty.
            assert [p for p in tmp_path.rglob("*") if p.is_file() or "stanmm" in p.name] == []
        finally:
            for process in [fit, *running(children)]:
                process.kill()


@pytest.mark.cmdstan
def test_an_interrupt_in_a_notebook_leaves_no_data_though_python_lives_on(tmp_path, monkeypatch):
    def interrupt(_):
        assert list(tmp_path.rglob("data.json"))
        raise KeyboardInterrupt

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = psutil.Process().children()
    engine = CmdStan(MODEL.stan_code(small.VISITS), MODEL.stan_data(small.VISITS))
    with pytest.raises(KeyboardInterrupt):
        engine.sample(Request(1, 3, 10**8, 1, 2, progress=interrupt))
    assert engine.folder.stat().st_mode & 0o077 == 0 and list(engine.folder.iterdir()) == []
    del engine
    gc.collect()
    assert list(tmp_path.iterdir()) == []
    assert set(psutil.Process().children()) <= set(before)
