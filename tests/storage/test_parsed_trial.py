"""A saved fit opens as it was fitted, whatever has become of the reader since."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stanmm as sm
from stanmm.model import design
from stanmm.model.design import Design
from stanmm.storage import netcdf
from stanmm.storage.old_formats.tables import Format2Table
from stanmm.storage.parsed import parsed_from_record, parsed_record
from stanmm.tables import Table
from stanmm.terms import element_order, neighbours

SAVED = Path(__file__).parents[1] / "saved"
AWKWARD = json.loads((SAVED / "awkward" / "expected.json").read_text(encoding="utf-8"))
FILES = Path(__file__).parents[1] / "cases" / "files"


def awkward(name):
    return sm.load(SAVED / "awkward" / f"{name}.nc")


def sabotaged(*arguments, **keywords):
    raise AssertionError("the reader was run")


@pytest.fixture
def broken_reader(monkeypatch):
    """Every guess about a cell goes through one of these."""
    for name in ("texts", "labels", "numbers", "dates", "declared_order"):
        monkeypatch.setattr(Table, name, sabotaged)
    monkeypatch.setattr(design, "read_tables", sabotaged)


@pytest.mark.parametrize("kind", ["two_part", "ddp", "staged"])
def test_format_3_opens_without_the_reader(kind, broken_reader, monkeypatch):
    monkeypatch.setattr(element_order, "sequence_of", sabotaged)
    monkeypatch.setattr(neighbours, "read_edges", sabotaged)
    fit = sm.load(SAVED / f"v3_simulated_{kind}.nc")
    expected = json.loads((SAVED / f"v3_simulated_{kind}.json").read_text())
    assert fit.effects()["mean"].tolist() == pytest.approx(expected["effects"])
    for one in fit.fits.values() if kind == "staged" else [fit]:
        assert len(one.predict(draws=10)) == len(one.design.trial.scheduled)
        with pytest.raises(AssertionError, match="the reader was run"):
            one.model.check()


@pytest.mark.parametrize("name", AWKWARD)
def test_earlier_formats_open_as_they_were_read_then(name, broken_reader):
    fit, then = awkward(name), AWKWARD[name]
    trial, terms = fit.design.trial, fit.design.elements
    assert (len(trial.subjects), trial.arms) == (then["subjects"], then["arms"])
    assert np.unique(trial.scheduled["_time"]).tolist() == pytest.approx(then["times"])
    assert [term.graph.labels for term in terms] == then["elements"]
    for term, degrees in zip(terms, then["neighbours"], strict=True):
        np.testing.assert_allclose(term.graph.degree, degrees)
    # A centred column's zeros are rounding errors, which differ between processors.
    np.testing.assert_allclose(fit.design.fixed[0].X, fit.stan_data["X"], atol=1e-14)


def test_format_1_keeps_its_order_of_elements_through_format_3(tmp_path):
    awkward("v1_sessions_roman").save(tmp_path / "fit.nc")
    assert netcdf.read(tmp_path / "fit.nc")[1] == 3
    fit = sm.load(tmp_path)
    assert list(fit.element_effects()["element"][3:6]) == ["IV", "IX", "V"]
    assert "III, IV, V, VI" in fit.model.check()  # a new fit gets today's order


def test_a_format_1_model_can_be_checked_and_predicted_with_a_value_that_is_now_questioned():
    fit = awkward("v1_code_99")
    assert "to 99" in fit.model.check()
    rows = pd.read_csv(FILES / "code_99" / "visits.csv")
    np.testing.assert_allclose(
        fit.predict(rows, kind="mean")["mean"], fit.predict(kind="mean")["mean"].sort_index()
    )


def test_a_reading_that_has_drifted_is_refused(monkeypatch):
    monkeypatch.setattr(Format2Table, "_holds_codes", lambda *_: False)
    with pytest.raises(sm.InputError, match="no longer reads as the data that were fitted"):
        awkward("v2_text_site_in_xpt")


def test_an_old_fit_says_that_it_still_counts_dropped_subjects():
    fit = awkward("v2_drop")
    assert "P001" in fit.design.trial.subjects
    assert any("1 dropped subjects" in text for text in fit.design.trial.cautions)
    assert "Subjects: 14" in fit.model.check()


@pytest.mark.parametrize("name", ["v2_nested", "v2_listed", "v2_grades", "v2_events"])
def test_the_record_gives_back_what_the_reader_made(name):
    fresh = Design(awkward(name).model)
    record = json.loads(json.dumps(parsed_record(fresh.parsed)))
    again = Design(fresh.model, parsed=parsed_from_record(record, fresh.model, {}))
    pd.testing.assert_frame_equal(again.trial.scheduled, fresh.trial.scheduled, check_exact=True)
    np.testing.assert_equal(again.stan_data(plain=True), fresh.stan_data(plain=True))
    assert again.coords() == fresh.coords()


def test_a_loaded_model_can_be_written_fitted_again_and_given_new_rows(tmp_path):
    fit = sm.load(SAVED / "v3_simulated_two_part.nc")
    fit.model.to_toml(tmp_path / "model.toml")
    assert sm.Model.from_toml(tmp_path / "model.toml").stan_data(plain=True) == fit.model.stan_data(
        plain=True
    )
    again = fit.model.fit(chains=1, warmup=20, draws=10, progress=False)
    assert list(again.quantities) == list(fit.quantities)
    rows = fit.model.layout.file.frame.head(3).assign(id="new")
    assert list(fit.predict(rows, draws=10)["subject"]) == ["new"] * 3
