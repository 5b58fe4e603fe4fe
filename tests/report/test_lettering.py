"""Long labels are wrapped, and letters that no font has are named."""

import pandas as pd
import plotnine as p9
import pytest
from matplotlib.text import Text

from stanmm.errors import FitWarning
from stanmm.plot._style import finish


def panels(*titles):
    table = pd.DataFrame({"x": 1, "y": 1, "panel": titles})
    plot = p9.ggplot(table, p9.aes("x", "y")) + p9.geom_point() + p9.facet_wrap("panel")
    return finish(plot, [])


def drawn(plot):
    return {text.get_text(): text for text in plot.draw().findobj(Text)}


def test_a_long_panel_title_is_wrapped():
    title = "cognitive behavioural therapy in groups against usual care"
    assert "cognitive behavioural\ntherapy in groups against\nusual care" in drawn(
        panels(title, "b", "c")
    )


def test_a_letter_outside_the_usual_font_brings_in_another():
    letter = "\u2a0c\U0001d49c"  # in the STIX fonts, which come with Matplotlib
    assert len(drawn(panels(letter))[letter].get_fontfamily()) > 1


def test_a_letter_that_no_font_has_is_named(monkeypatch):
    monkeypatch.setattr("stanmm.plot._lettering._letters", lambda path: frozenset("a"))
    with pytest.warns(FitWarning, match="No installed font has \u5bf9"):
        panels("a\u5bf9")
