"""A figure as the bytes of an image."""

import io
import warnings
from dataclasses import dataclass
from typing import Any

from stanmm.errors import FitWarning
from stanmm.report.document import Figure


@dataclass
class Drawing:
    """An image and its width in inches; or in `failure`, a sentence to show in its place."""

    image: bytes = b""
    inches: float = 0.0
    failure: str = ""


def _image(plot: Any, kind: str, dpi: int) -> bytes:
    """`ggplot.save` copies the plot again and draws it twice, which takes a third longer."""
    import matplotlib
    import plotnine as p9
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer = io.BytesIO()
    plot += p9.theme(dpi=dpi)
    figure = plot.draw()
    with matplotlib.rc_context(plot.theme.rcParams | {"pdf.fonttype": 42}):
        if kind == "png":
            FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
        else:
            figure.savefig(buffer, format=kind)
    return buffer.getvalue()


def draw(figure: Figure, private: bool, kind: str = "png", dpi: int = 110) -> Drawing:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("default", "No installed font", FitWarning)
            plot = figure.make()
            return Drawing(_image(plot, kind, dpi), plot.theme.getp("figure_size")[0])
    except Exception as error:  # one plot must not cost the report
        warnings.warn(f"The plot '{figure.caption}' failed: {error}", FitWarning, stacklevel=2)
        return Drawing(failure="This plot could not be drawn" + (f": {error}" if private else "."))
