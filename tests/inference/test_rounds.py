"""Sampling until there are enough draws."""

import signal
from dataclasses import replace

import numpy as np
import pytest
import small
import stanli

import stanmm as sm
from stanmm.common import tuning_constants as constants
from stanmm.diagnostics.sampling import mixing, rows_to_judge
from stanmm.engines import ENGINES, Embedded
from stanmm.estimand.margins import margins
from stanmm.inference import rounds
from stanmm.inference.tuning import tune
from stanmm.model.design import Design
from stanmm.stan.program import Program

OPEN = {name: value for name, value in small.QUICK.items() if name != "draws"}


def watch(monkeypatch, engine=Embedded, alter=lambda *_: None):
    """Each (request, run) that the engine sees. `alter` gets each run and its number."""
    calls, sample = [], engine.sample

    def watched(self, request):
        run = sample(self, request)
        alter(run, len(calls))
        calls.append((request, replace(run, draws=dict(run.draws))))
        return run

    monkeypatch.setattr(engine, "sample", watched)
    return calls


def never_diverge(run, _):
    """A chance divergence would start the chains again, so a test that counts runs hides it."""
    run.statistics["diverging"] = np.zeros_like(run.statistics["diverging"])


def test_it_goes_on_until_the_goals_are_met_and_no_further(monkeypatch, capsys):
    monkeypatch.setattr(constants, "FIRST_DRAWS", 100)
    calls = watch(monkeypatch, alter=never_diverge)
    fit = small.model().fit(small.VISITS, **OPEN | {"progress": True})
    for table, goal in ((fit.summary(), 400), (fit.effects(), 1000)):
        assert table["ess_bulk"].min() >= goal
        assert table["r_hat"].max() <= 1.01
    length = sum(request.draws for request, _ in calls)
    assert 100 < length < 4000
    assert f"2 chains of {length} draws" in repr(fit)
    assert f"Sampling on to {length:,} draws a chain: " in capsys.readouterr().err
    np.testing.assert_array_equal(
        fit.quantities["sigma"], np.hstack([run.draws["sigma"] for _, run in calls])
    )
    again = fit.model.fit(progress=False, cores=1)
    np.testing.assert_array_equal(again.draws["beta"], fit.draws["beta"])


@pytest.mark.parametrize(
    ("case", "engine"),
    [
        ("gaussian-normal", "embedded"),
        ("gaussian-dp-path", "embedded"),  # a mixture with no sweeps between its draws
        pytest.param("covering-normal", "cmdstan", marks=pytest.mark.cmdstan),
        pytest.param("covering-ddp", "cmdstan", marks=pytest.mark.cmdstan),
    ],
)
def test_the_same_chains_continue_up_to_the_cap(case, engine, monkeypatch, tmp_path):
    monkeypatch.setattr(constants, "FIRST_DRAWS", 20)
    monkeypatch.setattr(constants, "MOST_GROWTH", 3)
    monkeypatch.setattr(rounds, "usual_draws", lambda _: 20)
    calls = watch(monkeypatch, ENGINES[engine])
    terms, settings = small.CASES[case]
    fit = small.model(*terms, **settings).fit(
        small.VISITS,
        **OPEN | {"engine": engine, "warmup": 40, "max_depth": 5, "target_accept": 0.8},
    )
    (first, before), (second, _) = calls[-2:]
    assert (first.draws, second.draws, second.warmup) == (20, 40, 0)
    assert second.seed != first.seed
    assert second.step_size == pytest.approx(before.statistics["step_size"].mean())
    np.testing.assert_array_equal(second.metric, before.metric if first.warmup else first.metric)
    for chain, start in enumerate(second.starts):
        for name, value in start.items():
            np.testing.assert_array_equal(value, before.draws[name][chain, -1])
    assert {len(values) for values in fit.draws.values()} == {120}
    assert any("too few effective draws" in text for text in fit.warnings)
    fit.save(tmp_path / "fit.nc")
    assert repr(sm.load(tmp_path)) == repr(fit)


@pytest.mark.parametrize(
    ("diverging", "settings", "retries", "warned"),
    [(1, {}, 1, False), (99, {}, 3, True), (1, {"target_accept": 0.9}, 0, True)],
)
def test_divergences_bring_smaller_steps(diverging, settings, retries, warned, monkeypatch):
    def alter(run, number):
        run.statistics["diverging"] = np.zeros_like(run.statistics["diverging"])
        run.statistics["diverging"][0, 0] = number < diverging

    calls = watch(monkeypatch, alter=alter)
    fit = small.model().fit(small.VISITS, **OPEN | settings)
    steps = [run.statistics["step_size"].mean() for _, run in calls]
    assert steps[-1] / steps[0] == pytest.approx(0.6**retries)
    assert len(fit.draws["sigma"]) == 2 * sum(request.draws for request, _ in calls[retries:])
    assert any("diverged" in text for text in fit.warnings) == warned


@pytest.mark.parametrize(("settings", "pieces"), [({}, 5), ({"target_accept": 0.8}, 3)])
def test_a_round_that_will_be_dropped_ends_at_its_divergence(settings, pieces, monkeypatch):
    def alter(run, number):
        never_diverge(run, number)
        run.statistics["diverging"][0, 0] = number == 1

    monkeypatch.setattr(constants, "FIRST_DRAWS", 150)
    monkeypatch.setattr(rounds, "usual_draws", lambda _: 50)
    monkeypatch.setattr("stanmm.inference.chains.LONGEST_PIECE", 50)
    calls = watch(monkeypatch, alter=alter)
    fit = small.model().fit(small.VISITS, **OPEN | settings)
    assert [request.draws for request, _ in calls] == [50] * pieces
    assert (fit.info["iterations"], fit.statistics["diverging"].sum()) == (150, bool(settings))


def test_a_set_number_of_draws_is_one_run(monkeypatch):
    calls = watch(monkeypatch)
    fit = small.model().fit(small.VISITS, **OPEN | {"draws": 10})
    assert (len(calls), len(fit.draws["sigma"]), fit.model.sampler.draws) == (1, 20, 10)


@pytest.mark.parametrize("ended", [0, 1])
def test_an_interrupt_keeps_the_rounds_that_ended(ended, run, tmp_path, monkeypatch):
    def interrupt(_, number):
        if number == ended:
            raise KeyboardInterrupt

    monkeypatch.setattr(constants, "FIRST_DRAWS", 50)
    watch(monkeypatch, alter=interrupt)
    small.model(file=small.VISITS, seed=1, chains=2, engine="embedded").to_toml(tmp_path / "m.toml")
    out = tmp_path / "out"
    out.mkdir()
    (out / "fit.nc").write_text("earlier")
    status, _, error = run("fit", tmp_path / "m.toml", "--out", out)
    saved = list(out.glob("unfinished-*.nc"))
    assert (status, len(saved), (out / "fit.nc").read_text()) == (130, ended, "earlier")
    for path in saved:
        assert f"saved in {path}" in error
        assert len(sm.load(path).draws["sigma"]) == 100
        assert any("unfinished" in text for text in sm.load(path).warnings)


def test_an_interrupt_after_the_engines_last_poll_is_not_lost(monkeypatch):
    restore = stanli._InterruptWatch.__exit__

    def late(self, *error):
        signal.raise_signal(signal.SIGINT)
        return restore(self, *error)

    monkeypatch.setattr(stanli._InterruptWatch, "__exit__", late)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            small.model().fit(small.VISITS, **OPEN | {"draws": 10})
    finally:
        signal.signal(signal.SIGINT, before)


def test_long_chains_are_thinned_and_no_divergence_is_lost(monkeypatch):
    def alter(run, number):
        run.statistics["diverging"] = np.zeros_like(run.statistics["diverging"])
        run.statistics["diverging"][1, 3] = 1

    monkeypatch.setattr(constants, "FIRST_DRAWS", 100)
    for name, value in (("MOST_KEPT", 300), ("GOAL_ESS", 10**6)):
        monkeypatch.setattr(constants, name, value)
    monkeypatch.setattr(rounds, "usual_draws", lambda _: 100)
    calls = watch(monkeypatch, alter=alter)
    fit = small.model().fit(small.VISITS, **OPEN | {"target_accept": 0.8})
    whole = np.hstack([run.draws["sigma"] for _, run in calls])
    assert whole.shape == (2, 300)
    np.testing.assert_array_equal(fit.quantities["sigma"], whole[:, ::2])
    assert fit.statistics["diverging"].sum() == len(calls)
    assert "2 chains of 150 draws, thinned from 300" in repr(fit)


def test_it_stops_early_where_only_the_count_of_clusters_is_out_of_reach(monkeypatch):
    def creeping(self, draws):
        return {"clusters": np.linspace(2, 4, len(draws["cluster"]))}

    def well_mixed(name, values):
        """Independent draws stand in for the rest, so that no chain's luck decides."""
        return values if name == "clusters" else rng.permutation(values)

    rng, summaries = np.random.default_rng(0), Design.summaries
    monkeypatch.setattr("stanmm.priors.clusters.Clusters.summaries", creeping)
    monkeypatch.setattr(
        Design,
        "summaries",
        lambda *given: {k: well_mixed(k, v) for k, v in summaries(*given).items()},
    )
    monkeypatch.setattr(
        "stanmm.posterior.effects.margins",
        lambda *given: {k: well_mixed(k, v) for k, v in margins(*given).items()},
    )
    watch(monkeypatch, alter=never_diverge)
    fit = small.model(sm.SubjectEffects("1", "dp")).fit(small.VISITS, **OPEN)
    assert fit.info["iterations"] < 3 * rounds.usual_draws(fit.design)
    (said,) = [text for text in fit.warnings if "R-hat" in text or "effective" in text]
    assert "The effects and the rest of the summary have mixed, and can be used" in said


@pytest.mark.parametrize(
    ("many", "lacking", "reason"),
    [
        (1000, {"sd[tilt]": 8}, "sd[tilt]"),
        (2, {"sd[tilt]": 8}, None),
        (2, {"sd[tilt]": 8, "clusters": 3}, None),
        (2, {"sd[tilt]": 2, "clusters": 3}, "clusters"),
        (2, {"clusters": 8, "sigma": 1.1}, "sigma"),
        (2, {"sigma": 30}, "sigma"),
    ],
)
def test_a_large_trial_waits_for_its_clusters_only_where_they_are_near(
    many, lacking, reason, monkeypatch
):
    fit = small.model(sm.SubjectEffects("1", "dp")).fit(small.VISITS, **OPEN | {"draws": 10})
    assert "sd[tilt]" in fit.summary().index
    fit.info["iterations"] = 500
    monkeypatch.setattr(constants, "MANY_SUBJECTS", many)
    monkeypatch.setattr(rounds, "shortfalls", lambda _: {k: (v, k) for k, v in lacking.items()})
    more = rounds.next_round(fit, replace(tune(Program(fit.design)), may_shrink_steps=False))
    assert (more and more.why.split(": ")[1].rstrip(".")) == reason


@pytest.mark.parametrize(("atoms", "grows"), [(None, True), (20, False)])
def test_atoms_that_were_not_set_grow_where_the_truncation_binds(
    atoms, grows, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(constants, "FIRST_DRAWS", 30)
    monkeypatch.setattr(rounds, "usual_draws", lambda _: 10)
    # Short chains estimate the last atom's weight poorly, so the test decides where it binds.
    monkeypatch.setattr(
        rounds, "truncation", lambda dp, _: f"the last of {dp.atoms}" if dp.atoms < 60 else None
    )
    prior = sm.DP(concentration="gamma(1000, 100)", atoms=atoms, weights="shared")
    model = small.model(sm.SubjectEffects("1", prior))
    fit = model.fit(small.VISITS, **OPEN | {"warmup": 40, "progress": True})
    assert fit.draws["log_weight"].shape[1] == (68 if grows else 20)
    # At a concentration of 10, the last of 20 atoms expects (10 / 11) ** 19 = 16% of the weight.
    assert grows or any("truncation binds" in text for text in fit.warnings)
    assert ("Sampling again with 45 atoms: the last of 30" in capsys.readouterr().err) == grows
    fit.save(tmp_path / "fit.nc")
    assert repr(sm.load(tmp_path)) == repr(fit)
    np.testing.assert_array_equal(fit.model.fit(progress=False).draws["beta"], fit.draws["beta"])


def test_a_round_is_no_longer_than_its_draws_allow(monkeypatch):
    monkeypatch.setattr(constants, "FIRST_DRAWS", 50)
    for name, value in (("ROUND_BYTES", 1), ("GOAL_ESS", 10**6)):
        monkeypatch.setattr(constants, name, value)
    monkeypatch.setattr(rounds, "usual_draws", lambda _: 50)
    calls = watch(monkeypatch)
    small.model().fit(small.VISITS, **OPEN | {"target_accept": 0.8})
    assert [request.draws for request, _ in calls] == [50, 50, 50]


@pytest.mark.parametrize(
    ("name", "r_hat", "ess", "lacks"),
    [
        *((name, 1.04, 50, False) for name in ("sd[subject:time]", "sd[tilt]", "sd[session.a:a]")),
        *((name, 1.06, 5000, True) for name in ("cor[subject:Intercept,time]", "sd[tilt]")),
        *((name, 1.0, 150, True) for name in ("mixture_sd[subject:time]", "sigma", "clusters")),
        ("mixture_cor[subject:Intercept,time]", 1.03, 5000, True),
    ],
)
def test_only_what_is_reported_is_held_to_the_goal(name, r_hat, ess, lacks, fitted, monkeypatch):
    fit = fitted("ddp-mixed")
    table = fit.summary().assign(r_hat=1.0, ess_bulk=5000.0)
    table.loc[name, ["r_hat", "ess_bulk"]] = r_hat, ess
    assert len(table) == len(fit.summary())
    monkeypatch.setattr(fit, "summary", lambda: table)
    assert [row for row in rounds.shortfalls(fit) if row in table.index] == [name] * lacks
    assert bool(mixing(rows_to_judge(fit))) == lacks
