"""How files reach the disk."""

import codecs
import sys

import pandas as pd
import pytest

from stanmm.common import files


@pytest.mark.parametrize(("label", "marked"), [("placebo", False), ("placébo", True)])
def test_a_csv_is_marked_as_utf_8_only_where_excel_needs_it(label, marked, tmp_path):
    table = pd.DataFrame({"contrast": [label], "mean": [0.5]})
    files.write_csv(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith(codecs.BOM_UTF8) == marked
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv"), table)


@pytest.mark.skipif(sys.platform == "win32", reason="reads POSIX modes")
def test_results_are_made_with_ordinary_permissions_and_scratch_files_are_not(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with files.replacing(tmp_path / "result") as temporary:
        temporary.touch()
        modes = {folder.stat().st_mode for folder in temporary.parents[:2]}
    assert modes == {(tmp_path / "ordinary").stat().st_mode}
    with files.working_folder(tmp_path) as scratch:
        assert scratch.parent.stat().st_mode & 0o077 == 0


def test_a_cache_that_cannot_be_written_has_a_stand_in(tmp_path, monkeypatch):
    monkeypatch.setenv("STANMM_CACHE", str(tmp_path))
    assert files.writable_cache("programs") == tmp_path / "programs"
    (tmp_path / "file").touch()
    monkeypatch.setenv("STANMM_CACHE", str(tmp_path / "file"))
    (files.writable_cache("programs") / "model").touch()
    assert (files.writable_cache("programs") / "model").exists()
