"""What inference asks of an engine: both give it, and CmdStan's is what cmdstanpy would give."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from stanmm.engines import ENGINES, CmdStan, Request
from stanmm.errors import SamplingError

CODE = """
data { matrix[2, 3] centre; }
parameters { matrix[2, 3] x; real<lower=0> s; vector[0] none; }
model { target += -0.5 * dot_self(to_vector(x - centre)) - s; }
generated quantities { array[2] matrix[2, 3] both = {x, 2 * x}; }
"""
DATA = {"centre": [[1.0, 2, 3], [4, 5, 6]]}
STARTS = [{"x": np.arange(6.0).reshape(2, 3) + c, "s": 0.5 + c, "none": []} for c in range(3)]
RESTART = Request(7, 3, 0, 4, 2, starts=STARTS, metric=np.ones(7), step_size=0.3)


@pytest.fixture
def running(engine):
    return ENGINES[engine](CODE, DATA)


def test_a_restart_keeps_its_starts_step_size_and_metric(running):
    """So small a variance holds a parameter where it starts, as the Gibbs sampler needs."""
    run = running.sample(replace(RESTART, metric=np.r_[np.full(6, 1e-24), 1]))
    starts = np.array([start["x"] for start in STARTS])
    np.testing.assert_allclose(run.draws["x"], np.repeat(starts[:, None], 4, axis=1), atol=1e-7)
    np.testing.assert_array_equal(run.draws["both"][:, :, 1], 2 * run.draws["x"])
    assert run.draws["s"].shape == (3, 4) and len(np.unique(run.draws["s"])) > 3
    assert (run.statistics["step_size"] == 0.3).all() and run.metric is None


@pytest.mark.parametrize("metric", [np.ones(7), np.eye(7)], ids=["diagonal", "dense"])
def test_a_warm_up_returns_the_metric_that_it_found(running, metric):
    run = running.sample(replace(RESTART, warmup=1000, metric=50 * metric))
    assert run.metric.shape == metric.shape
    variances = np.diag(run.metric) if metric.ndim == 2 else run.metric
    np.testing.assert_allclose(variances, [1] * 6 + [np.pi**2 / 6], rtol=0.5)  # var(log s) last


@pytest.mark.parametrize(("warmup", "draws"), [(0, 1), (0, 3), (33, 41)])
def test_progress_counts_each_iteration_once(running, warmup, draws, capfd):
    calls = []

    def advance(count):
        calls.append((count, threading.current_thread()))

    running.sample(replace(RESTART, warmup=warmup, draws=draws, progress=advance))
    counts, threads = zip(*calls, strict=True)
    assert sum(counts) == 3 * (warmup + draws) and set(threads) == {threading.current_thread()}
    assert capfd.readouterr() == ("", "")


def test_a_chain_that_cannot_start_is_an_error(running):
    with pytest.raises(SamplingError, match="(?i)bound|initial"):
        running.sample(replace(RESTART, starts=[*STARTS[:2], STARTS[2] | {"s": -1.0}]))
    assert running.sample(RESTART).draws["s"].shape == (3, 4)


@pytest.mark.cmdstan
@pytest.mark.parametrize("warmup", [0, 200])
def test_the_draws_are_those_of_cmdstanpy(warmup, tmp_path):
    import cmdstanpy

    running = CmdStan(CODE, DATA)
    ours = running.sample(replace(RESTART, warmup=warmup, target_accept=0.9))
    theirs = cmdstanpy.CmdStanModel(exe_file=str(running.executable)).sample(
        DATA,
        chains=3,
        seed=7,
        iter_warmup=warmup,
        iter_sampling=4,
        inits=STARTS,
        inv_metric=np.ones(7),
        step_size=0.3,
        sig_figs=17,
        output_dir=str(tmp_path),
        show_progress=False,
        **{"adapt_delta": 0.9} if warmup else {"adapt_engaged": False},
    )
    for name, values in theirs.stan_variables().items():
        np.testing.assert_array_equal(np.concatenate(ours.draws[name]), values)
    np.testing.assert_array_equal(ours.statistics["lp"], theirs.method_variables()["lp__"].T)
    if warmup:
        np.testing.assert_allclose(ours.metric, theirs.inv_metric.mean(axis=0), rtol=1e-5)
