"""The results folder, the report and the plots."""

import errno
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import plotnine
import pytest
import small

import stanmm as sm
from stanmm.posterior import display

HOSTILE = ["=1+1", "<script>document.title='ran'</script>$\\x$"]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    visits = small.VISITS.replace({"active": HOSTILE[0], "control": HOSTILE[1]})
    model = small.model(
        small.dp(), small.membership("car"), family="two_part", windows=[[0, 3]], simulated=True
    )
    fit = model.replace(reference=HOSTILE[1]).fit(visits, **small.QUICK)
    fit.write(folder)
    return fit, folder


def test_the_files_of_the_contract(hostile):
    _, folder = hostile
    assert {path.name for path in folder.iterdir()} == {
        "model.stan",
        "data.json",
        "plain.stan",
        "plain.json",
        "fit.nc",
        "summary.csv",
        "effects.csv",
        "windows.csv",
        "clusters.csv",
        "criteria.json",
        "report.html",
    }
    summary = pd.read_csv(folder / "summary.csv")
    assert ",".join(summary) == "name,mean,sd,lower,upper,ess_bulk,ess_tail,r_hat"
    assert {"positive.Intercept", "amount.time", "sigma", "clusters"} <= set(summary["name"])
    assert (
        ",".join(pd.read_csv(folder / "effects.csv"))
        == "contrast,time,scale,mean,sd,lower,upper,p_positive,ess_bulk,r_hat,"
        "median,direct,direct_se,estimand"
    )
    criteria = json.loads((folder / "criteria.json").read_text())
    assert {"dbar", "neg_lpml", "dic3", "elpd_loo", "elpd_loo_se"} <= set(criteria)


def test_the_program_and_its_data_run_on_their_own(hostile):
    import stanli

    fit, folder = hostile
    for code, data in (("model.stan", "data.json"), ("plain.stan", "plain.json")):
        model = stanli.Model(stan_file=str(folder / code), data=str(folder / data))
        assert "sigma" in model.constrained_names
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.index("in plain form") < page.index("tuned for speed")


def test_labels_stay_text(hostile):
    fit, folder = hostile
    assert pd.read_csv(folder / "effects.csv")["contrast"].str.startswith("'=1+1").all()
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page + fit._repr_html_() + fit.model._repr_html_()
    assert "could not be drawn" not in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert "simulated" in page
    assert "simulated" in repr(fit)


def test_the_report_in_a_browser(hostile, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium on PATH")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path}",
        (hostile[1] / "report.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "<title>cost ~ arm * time + age (simulated data)</title>" in dom
    assert "&lt;script&gt;" in dom
    assert dom.count("<img") == 6


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_earlier_results_alone(failure, hostile, fitted, monkeypatch):
    folder = hostile[1]
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def fail(*_):
        raise failure

    monkeypatch.setattr("stanmm.report.results.write_csv", fail)
    with pytest.raises(type(failure)) as raised:
        fitted("gaussian-none").write(folder)
    (draws,) = folder.glob("fit-*.nc")
    assert str(draws) in raised.value.__notes__[0]
    assert repr(sm.load(draws)) == repr(fitted("gaussian-none"))
    draws.unlink()
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_a_failure_in_plotting_keeps_the_draws(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(plotnine.ggplot, "save", lambda *_, **__: 1 / 0)
    (tmp_path / "stages.csv").write_text("from another fit")
    with pytest.warns(sm.FitWarning, match="failed"):
        fitted("gaussian-none").write(tmp_path)
    assert repr(sm.load(tmp_path)) == repr(fitted("gaussian-none"))
    assert "could not be drawn" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not (tmp_path / "stages.csv").exists()


PLOTS = {
    "growth": lambda f: sm.plot.growth({"a": f("gaussian-dp"), "b": f("car-scalar")}),
    "subjects": lambda f: sm.plot.growth([f("gaussian-dp"), f("bym-session")], subjects=[1, 2]),
    "by cluster": lambda f: sm.plot.growth(f("gaussian-dp"), by="cluster"),
    "by mapping": lambda f: sm.plot.growth(f("ghosh_albert"), by={1: "x", 2: "x", 3: "y"}),
    "effects": lambda f: sm.plot.effects([f("gaussian-dp"), f("car-scalar")], times=[1, 3]),
    "profiles": lambda f: sm.plot.profiles(f("ghosh_albert"), ["log_odds", "log_amount"]),
    "contrasts": lambda f: sm.plot.contrasts(f("ghosh_albert")),
    "intervals": lambda f: sm.plot.intervals([f("gaussian-dp"), f("car-scalar")], "time"),
    "elements": lambda f: sm.plot.elements([f("car-scalar"), f("iid-scalar")]),
    "vectors": lambda f: sm.plot.elements(f("car-edges-vector")),
    "cluster elements": lambda f: sm.plot.elements(f("ddp-mixed")),
    "trajectories": lambda f: sm.plot.trajectories(f("ddp-mixed")),
    "attendance": lambda f: sm.plot.attendance(small.model(small.membership()), small.VISITS),
    "histogram": lambda f: sm.plot.histogram(f("ghosh_albert")),
    "observed": lambda f: sm.plot.observed(f("ghosh_albert")),
    "prior check": lambda f: sm.plot.check(f("car-scalar"), "sd", prior=True),
    "trace": lambda f: sm.plot.trace(f("gaussian-dp")),
    "sensitivity": lambda f: sm.plot.sensitivity(f("car-scalar"), "time", -0.5),
}


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_and_carries_its_data(name, fitted, tmp_path):
    plot = PLOTS[name](fitted)
    assert isinstance(plot, plotnine.ggplot)
    assert len(plot.data) > 1
    plot.save(tmp_path / "plot.png", dpi=40, verbose=False)
    assert (tmp_path / "plot.png").stat().st_size > 1000


def test_plots_draw_the_fits_own_numbers(fitted):
    fit = fitted("car-scalar")
    assert sm.plot.effects(fit).data["mean"].tolist() == fit.effects()["mean"].tolist()
    assert len(sm.plot.attendance(fit).data) == len(small.ATTENDANCE)
    bars = sm.plot.histogram(fitted("ghosh_albert")).data.groupby("values")["count"].sum()
    assert bars.to_dict() == {
        "zero": (small.VISITS["cost"] == 0).sum(),
        "other": (small.VISITS["cost"] > 0).sum(),
    }


@pytest.mark.parametrize(("covariate", "points"), [("age", 25), ("room", 6)])
def test_margins_are_drawn_only_at_visits_where_a_covariate_changes(covariate, points):
    model = sm.Model(f"y ~ arm * time + {covariate}", subject="id", time="time", arm="arm")
    fit = model.fit(small.VISITS, **small.QUICK)
    assert sm.plot.profiles(fit).data["time"].nunique() == points
    assert sm.plot.contrasts(fit).data["time"].nunique() == points


def test_subjects_panels_come_in_the_order_asked_for():
    fit = small.model(small.normal()).fit(small.VISITS, **small.QUICK)
    panels = sm.plot.growth(fit, subjects=[7, 2, 10]).data["panel"].cat.categories
    assert [panel.split()[0] for panel in panels] == ["7", "2", "10"]


def test_a_probability_is_never_shown_as_certain():
    table = display.formatted(pd.DataFrame({"p_positive": [0.0, 0.25, 1.0]}))
    assert table["p_positive"].tolist() == ["< 0.001", "0.250", "> 0.999"]


def test_the_report_is_in_words_and_has_its_methods(hostile):
    page = (hostile[1] / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"<th>\w*_\w*</th>", page)
    methods = page.split("Methods, for a paper")[1].split("<h2>")[0]
    assert f"{small.VISITS['cost'].count()} outcomes of 12 subjects" in methods
    assert "2 chains of 150 draws" in methods
    cited = re.findall(r"([A-Z]\w+)(?: et al\.| and \w+) (\d{4})", methods)
    assert {"Ghosh", "Ishwaran", "Besag", "Carpenter"} <= {name for name, _ in cited}
    assert [c for c in cited if not re.search(rf"<li>{c[0]} [^<]*\({c[1]}\)", methods)] == []
