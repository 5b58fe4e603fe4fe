"""A fit that is saved as it runs, and one that is added to, against one that ran straight on."""

import io
from pathlib import Path

import numpy as np
import pytest
import small

import stanmm as sm
from stanmm.common import tuning_constants as constants
from stanmm.engines import ENGINES, Embedded
from stanmm.inference import chains, progress, rounds
from stanmm.inference.journal import Journal, saved_pieces

SHORT = {"seed": 1, "chains": 3, "warmup": 30, "draws": 30, "max_depth": 4, "engine": "embedded"}
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(autouse=True)
def short_pieces(monkeypatch):
    """A fit's checks are also put off until they are asked for, since they cost the most."""
    monkeypatch.setattr("stanmm.api.fit._checked", lambda _: [])
    monkeypatch.setattr(chains, "LONGEST_PIECE", 10)


@pytest.fixture
def requests(monkeypatch):
    seen = []

    def watched(sample):
        return lambda self, request: seen.append(request) or sample(self, request)

    for engine in ENGINES.values():
        monkeypatch.setattr(engine, "sample", watched(engine.sample))
    return seen


def iterations(requests):
    """Those of each chain, since the last call."""
    found = sum(request.warmup + request.draws for request in requests)
    requests.clear()
    return found


def assert_same(one, other):
    for kind in ("draws", "statistics"):
        np.testing.assert_equal(getattr(one, kind), getattr(other, kind))
    assert one.info | {"seconds": 0, "compile_seconds": 0} == other.info | {
        "seconds": 0,
        "compile_seconds": 0,
    }


def model_of(case, **sampler):
    terms, settings = small.CASES[case]
    return small.model(*terms, **settings, **SHORT | sampler).loaded(small.VISITS)


ON_BOTH_ENGINES = pytest.mark.parametrize(
    ("case", "engine"),
    [
        ("gaussian-normal", "embedded"),
        ("gaussian-dp", "embedded"),
        pytest.param("covering-normal", "cmdstan", marks=pytest.mark.cmdstan),
        pytest.param("covering-ddp", "cmdstan", marks=pytest.mark.cmdstan),
    ],
)


@ON_BOTH_ENGINES
def test_a_resumed_fit_samples_only_what_was_lost(case, engine, requests, tmp_path):
    model = model_of(case, engine=engine)
    whole = model._fit(None, None, False, Journal(tmp_path))
    _, second, _ = saved_pieces(tmp_path)
    second.write_bytes(second.read_bytes()[:-200])
    requests.clear()
    assert_same(model._fit(None, None, False, Journal(tmp_path)), whole)
    assert iterations(requests) == 20


@ON_BOTH_ENGINES
def test_a_loaded_fit_extends_to_the_longer_fit(case, engine, requests, tmp_path):
    model_of(case, engine=engine, draws=20).fit(progress=False).save(tmp_path / "fit.nc")
    short = sm.load(tmp_path)
    requests.clear()
    longer = short.extend(10, progress=False)
    assert iterations(requests) == 10
    assert_same(longer, model_of(case, engine=engine).fit(progress=False))
    assert (short.model.sampler.draws, len(short.draws["log_likelihood"])) == (20, 60)
    assert longer.model.sampler.draws == 30


def test_restarts_and_thinned_rounds_resume(monkeypatch, tmp_path):
    sample = Embedded.sample

    def diverging_after_warm_up(self, request):
        run = sample(self, request)
        run.statistics["diverging"] = np.full_like(run.statistics["diverging"], request.warmup > 0)
        return run

    monkeypatch.setattr(Embedded, "sample", diverging_after_warm_up)
    monkeypatch.setattr(chains, "LONGEST_PIECE", 15)
    monkeypatch.setattr(rounds, "usual_draws", lambda _: 20)
    for name, value in (("FIRST_DRAWS", 20), ("MOST_KEPT", 90)):
        monkeypatch.setattr(constants, name, value)
    model = model_of("gaussian-none", draws=None)
    whole = model._fit(None, None, False, Journal(tmp_path))
    assert (whole.info["retries"], whole.info["stride"], whole._length) == (1, 2, 30)
    for path in saved_pieces(tmp_path)[1::2]:
        path.unlink()
        assert_same(model._fit(None, None, False, Journal(tmp_path)), whole)
    longer = whole.extend(5, progress=False)
    assert (longer._length, longer.info["iterations"]) == (35, 70)
    np.testing.assert_array_equal(longer.quantities["sigma"][:, :30], whole.quantities["sigma"])


@pytest.mark.parametrize("settings", [{}, {"family": "fractional", "method": "bootstrap"}])
def test_stages_resume(settings, requests, tmp_path, monkeypatch):
    monkeypatch.setattr("stanmm.diagnostics.checked.checks_of", lambda _: [])
    visits = small.tables(subjects=24)[0].assign(study=lambda rows: rows["id"] // 13)
    model = small.model(sm.Stages("study", pooling="carry"), **settings, **SHORT).loaded(visits)
    whole = model._fit(None, None, False, Journal(tmp_path))
    *kept, last = saved_pieces(tmp_path)
    times = [path.stat().st_mtime_ns for path in kept]
    last.unlink()
    requests.clear()
    again = model._fit(None, None, False, Journal(tmp_path))
    np.testing.assert_equal(again.quantities, whole.quantities)
    assert iterations(requests) == (0 if settings else 10)
    assert kept and times == [path.stat().st_mtime_ns for path in kept]
    with pytest.raises(sm.InputError, match=r"does not work with \[stages\]"):
        again.extend(10)


def test_another_fits_pieces_are_not_used(tmp_path):
    model_of("gaussian-none", seed=2, draws=40)._fit(None, None, False, Journal(tmp_path))
    model = model_of("gaussian-none")
    assert_same(model._fit(None, None, False, Journal(tmp_path)), model.fit(progress=False))
    assert len(saved_pieces(tmp_path)) == 3


def test_chains_in_other_coordinates_are_warmed_up_again(requests):
    fit = model_of("gaussian-none").fit(progress=False)
    fit._bookmark["data"]["beta_guess"][0] += 1
    seeds = {request.seed for request in requests}
    requests.clear()
    fit.extend(10, progress=False)
    assert [(one.warmup, one.draws, one.seed in seeds) for one in requests] == [(30, 10, False)]


@pytest.mark.parametrize("bootstrap", [False, True])
def test_the_plain_program_and_the_bootstrap_get_new_draws_each_time(bootstrap):
    settings = {"family": "fractional", "method": "bootstrap"} if bootstrap else {}
    model = small.model(**settings, **SHORT).loaded(small.VISITS)
    fit = model.fit(code=None if bootstrap else model.stan_code(plain=True), progress=False)
    longer = fit.extend(30, progress=False).extend(30, progress=False)
    first, second, third = np.split(longer.quantities["age"], 3, axis=1)
    np.testing.assert_array_equal(first, fit.quantities["age"])
    assert len({*first.flat} & {*second.flat}) == len({*second.flat} & {*third.flat}) == 0
    assert (longer.code, longer.info["plain"]) == (fit.code, not bootstrap)


def test_an_extension_near_overflow_is_made_with_the_guard(monkeypatch):
    fit = model_of("gaussian-dp", draws=10).fit(progress=False)
    monkeypatch.setattr(constants, "LARGEST_UNGUARDED_TERM", 0)
    longer = fit.extend(10, progress=False)
    assert (longer.info["guarded"], longer._length) == (True, 20)


def test_extend_refuses_another_program_other_data_and_a_bad_count():
    fit = model_of("gaussian-none").fit(progress=False)
    for count in (0, 2.5, None):
        with pytest.raises(sm.InputError, match=r"extend\(\)"):
            fit.extend(count)
    fit.stan_data = fit.stan_data | {"N": 1}
    for other in (fit, sm.load(SAVED / "v1_simulated_ddp.nc")):
        with pytest.raises(sm.InputError, match="cannot be joined"):
            other.extend(10)


def test_an_interrupt_within_a_round_keeps_its_pieces(monkeypatch):
    model, sample, calls = model_of("gaussian-none"), Embedded.sample, []
    whole = model.fit(progress=False)

    def interrupted(self, request):
        if len(calls) == 2:
            raise KeyboardInterrupt
        calls.append(request)
        return sample(self, request)

    monkeypatch.setattr(Embedded, "sample", interrupted)
    with pytest.raises(KeyboardInterrupt, match="attribute `fit`") as caught:
        model.fit(progress=False)
    assert any("unfinished" in text for text in caught.value.fit.warnings)
    calls.clear()
    assert_same(caught.value.fit.extend(10, progress=False), whole)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_one_bar_or_a_few_lines(terminal, monkeypatch):
    screen, bars, start = io.StringIO(), [], progress.tqdm.__init__

    def counted(self, *arguments, **settings):
        start(self, *arguments, **settings)
        if not self.disable:
            bars.append(self)

    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "_can_redraw", lambda: terminal)
    monkeypatch.setattr(progress.tqdm, "__init__", counted)
    monkeypatch.setattr(constants, "FIRST_DRAWS", 20)
    monkeypatch.setattr(rounds, "usual_draws", lambda _: 20)
    model_of("gaussian-dp", draws=None, target_accept=0.8).fit()
    shown = screen.getvalue()
    assert "Sampling 20 draws in each of 3 chains, after 30 of warm-up.\n" in shown
    assert "Sampling on to 60 draws a chain: " in shown
    assert [(bar.n, bar.total) for bar in bars] == [(3 * 90, 3 * 90)] * terminal
    assert ("\r" in shown) == terminal


def test_a_days_log_is_short(monkeypatch, capsys):
    clock = iter(range(0, 10**6, 10))
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    monkeypatch.setattr(progress, "_can_redraw", lambda: False)
    with progress.Progress(shown=True) as shown:
        shown.expect(8640)
        for _ in range(8640):
            shown.advance(1)
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 13
    assert "95%" in lines[-1] and "#" not in lines[-1]


def test_the_time_to_compile_is_not_counted_as_sampling(monkeypatch, capsys):
    clock = iter([0, 600, 620])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    monkeypatch.setattr(progress, "_can_redraw", lambda: False)
    with progress.Progress(shown=True) as shown:
        shown.expect(100)
        shown.advance(50)
    assert "[00:20<00:20" in capsys.readouterr().err
