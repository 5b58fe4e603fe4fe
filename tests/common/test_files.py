"""How files reach the disk."""

import codecs

import pandas as pd
import pytest

from stanmm.common import files


@pytest.mark.parametrize(("label", "marked"), [("placebo", False), ("placébo", True)])
def test_a_csv_is_marked_as_utf_8_only_where_excel_needs_it(label, marked, tmp_path):
    table = pd.DataFrame({"contrast": [label], "mean": [0.5]})
    files.write_csv(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith(codecs.BOM_UTF8) == marked
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv"), table)
