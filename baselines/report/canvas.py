"""What every page's plots share: a style, a width, panels, and small PNG images."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

WIDTH = 10.0  # inches
DPI = 140
STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # labels are the users' text
    "axes.formatter.min_exponent": 6,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style within the block, whatever the user's settings are."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def blank(height: float) -> Figure:
    """Return a figure as wide as the page."""
    return Figure(figsize=(WIDTH, height), dpi=DPI, layout="constrained")


def panels(titles: Sequence[str], height: float) -> tuple[Figure, list[Axes]]:
    """Return a panel for each title, all on the same scales."""
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    figure = blank(0.4 + height * rows)
    axes = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for spare in axes[len(titles) :]:
        spare.remove()
    for ax, title in zip(axes, titles, strict=False):
        ax.set_title(title)
    return figure, axes[: len(titles)]


def encode(figure: Figure) -> str:
    """Return the figure as a data URL."""
    canvas = FigureCanvasAgg(figure)
    image = Image.frombytes("RGBA", *reversed(canvas.print_to_buffer())).convert("RGB")
    file = io.BytesIO()
    small = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette, paper = small.getpalette() or [], 3 * small.tobytes()[0]
    palette[paper : paper + 3] = [255] * 3  # averaging has greyed the background
    small.putpalette(palette)
    small.save(file, "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
