"""The results folder and the report."""

import errno
import json
import re
import shutil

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


MEASURE = """() => {
  document.querySelectorAll("details").forEach(one => one.open = true);
  const width = document.documentElement.clientWidth;
  const cut = one => one.clientWidth && one.scrollWidth > one.clientWidth + 1;
  const beyond = one => one.getBoundingClientRect().right > width + 1;
  return [...document.querySelectorAll("body *")]
    .filter(one => cut(one) || beyond(one)).map(one => one.outerHTML.slice(0, 80));
}"""


def test_the_report_in_a_browser_on_a_laptop_a_phone_and_paper(hostile):
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("no Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=path).new_page()
        page.goto((hostile[1] / "report.html").as_uri())
        assert page.title() == f"cost: {HOSTILE[0]} compared with {HOSTILE[1]} (simulated data)"
        assert page.locator("details[open]").count() == 0
        images = page.evaluate("[...document.images].map(one => [one.naturalWidth, one.alt])")
        assert len(images) == 6 and all(width and len(alt) > 40 for width, alt in images)
        for media, width in (("screen", 1280), ("screen", 360), ("print", 680)):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(MEASURE) == []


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
    monkeypatch.setattr(plotnine.ggplot, "draw", lambda *_, **__: 1 / 0)
    (tmp_path / "stages.csv").write_text("from another fit")
    with pytest.warns(sm.FitWarning, match="failed"):
        fitted("gaussian-none").write(tmp_path)
    assert repr(sm.load(tmp_path)) == repr(fitted("gaussian-none"))
    assert "could not be drawn" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not (tmp_path / "stages.csv").exists()


def test_a_probability_is_never_shown_as_certain():
    table = display.formatted(pd.DataFrame({"p_positive": [0.0, 0.25, 1.0]}))
    assert table["p_positive"].tolist() == ["< 0.001", "0.250", "> 0.999"]


def test_the_report_is_in_words_and_has_its_methods(hostile):
    page = (hostile[1] / "report.html").read_text(encoding="utf-8")
    cells = re.findall(r"<th [^>]*>([^<]*)</th>", page.split("<summary>Priors")[0])
    assert len(cells) > 50 and [cell for cell in cells if re.search(r"[_[]", cell)] == []
    methods = page.split("Methods, for a paper")[1].split("<h2>")[0]
    assert f"They gave {small.VISITS['cost'].count()} outcomes" in methods
    assert "2 chains of 150 draws" in methods
    cited = re.findall(r"([A-Z]\w+)(?: et al\.| and \w+) (\d{4})", methods)
    assert {"Ghosh", "Ishwaran", "Besag", "Carpenter"} <= {name for name, _ in cited}
    assert [c for c in cited if not re.search(rf"<li>{c[0]} [^<]*\({c[1]}\)", methods)] == []
