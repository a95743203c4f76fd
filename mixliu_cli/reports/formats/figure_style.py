"""What all figures share: the journal's style, each method's look, fonts, and saving."""

import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from PIL import Image

from mixliu_cli.studies.config.entries import PAPER_METHODS

log = logging.getLogger(__name__)

PAGE_WIDTH = 7.0  # inches: two columns of a journal
_DPI = 200
# Users' names are plain text: a $ in one starts no formula, whatever their matplotlibrc says.
PLAIN_TEXT = {"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}
_STYLE: Any = PLAIN_TEXT | {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both come with matplotlib
    "font.size": 9,
    "mathtext.fontset": "stix",
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}

_OWN_FONT = "DejaVu Sans"  # comes with matplotlib, and is every figure's last choice


@dataclass(frozen=True)
class Look:
    """The colour and marker with which one method is drawn in figures."""

    colour: str
    marker: str
    filled: bool = False

    @property
    def line(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": self.marker,
            "markersize": 3.5,
            "markeredgewidth": 0.8,
            "markerfacecolor": self.colour if self.filled else "white",
            "linestyle": "-" if self.filled else "--",
            "linewidth": 0.8,
        }


# Okabe and Ito's colours, then Tol's. The markers tell methods apart in grey print too.
_PAPER_LOOKS = zip(("#000000", "#E69F00", "#0072B2", "#009E73"), "os^D", strict=True)
_BUILT_IN = {
    method: Look(colour, marker, filled=True)
    for method, (colour, marker) in zip(PAPER_METHODS, _PAPER_LOOKS, strict=True)
} | {"eb": Look("#CC3399", "v")}
_SPARE_COLOURS = (
    *("#332288", "#CC3311", "#56B4E9", "#999933", "#882255", "#888888"),
    *("#44AA99", "#664422", "#AA88EE", "#117733", "#EE99AA"),
)
_SPARE_MARKERS = "osD^p<>"


def assign_looks(names: Sequence[str]) -> dict[str, Look]:
    """Give each named line of a figure its own colour and marker.

    The paper's four methods and `eb` always get the same ones.
    """
    # Once the colours run out, they come again in solid lines.
    filled = [solid for solid in (False, True) for _ in _SPARE_COLOURS]
    spare = map(Look, cycle(_SPARE_COLOURS), cycle(_SPARE_MARKERS), cycle(filled))
    return {name: _BUILT_IN.get(name) or next(spare) for name in dict.fromkeys(names)}


def shortened(label: str, most: int) -> str:
    """Cut a label to `most` characters in its middle, since long names often differ at the end."""
    if len(label) <= most:
        return label
    end = most // 3
    return f"{label[: most - end - 1]}…{label[-end:]}"


@contextmanager
def journal_figure(height: float) -> Iterator[Figure]:
    """Yield a blank figure of a journal's page width and this height in inches.

    Draw and save it inside the block, where mixliu's style holds in place of the user's own.
    """
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield Figure(figsize=(PAGE_WIDTH, height), dpi=_DPI)


def as_png(figure: Figure) -> bytes:
    """Return the figure as PNG bytes, with a palette that makes it a third of the size."""
    canvas = FigureCanvasAgg(figure)
    with _fonts_found(figure):
        canvas.draw()
    image = Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
    picture = io.BytesIO()
    reduced = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    reduced.save(picture, "png", dpi=(_DPI, _DPI))
    return picture.getvalue()


def figure_bytes(figure: Figure, extension: str, creator: str = "mixliu", dpi: int = _DPI) -> bytes:
    """Return the figure as the bytes of a png, pdf or svg file.

    The file's metadata name its `creator` and have no date, so equal figures give equal files.
    """
    metadata: Any = {
        "png": {"Software": creator},
        "pdf": {"Creator": creator, "CreationDate": None},
        "svg": {"Creator": creator, "Date": None},
    }
    picture = io.BytesIO()
    with _fonts_found(figure):
        figure.savefig(picture, format=extension, dpi=dpi, metadata=metadata[extension])
    return picture.getvalue()


@contextmanager
def _fonts_found(figure: Figure) -> Iterator[None]:
    embeddable = all(map(is_truetype, borrow_fonts(figure)))
    with (
        matplotlib.rc_context({} if embeddable else {"pdf.fonttype": 3}),
        warnings.catch_warnings(),
    ):
        # `borrow_fonts` has said so once, with the remedy.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def borrow_fonts(figure: Figure) -> set[Path]:
    """Add fallback fonts to each text in the figure whose characters the usual font lacks.

    Returns the files of the installed fonts that were needed.
    """
    borrowed = set()
    for text in figure.findobj(Text):
        if not text.get_text().isascii() and (fonts := _fonts_for(text.get_text())):
            text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *fonts.values()])])
            borrowed |= set(fonts)
    return borrowed


def is_truetype(font: Path) -> bool:
    """Tell whether a font has TrueType outlines, without which it cannot be a PDF's Type 42."""
    return font_manager.get_font(str(font)).get_sfnt_table("maxp").get("maxPoints", 0) > 0  # type: ignore[union-attr]


@cache
def _fonts_for(text: str) -> dict[Path, str]:
    """Find installed fonts for the characters of a text that the usual font lacks.

    Returns each font's family name by its file. A character that no font has gets one warning.
    """
    usual = font_manager.get_font(font_manager.findfont(_OWN_FONT))
    missing = _missing(usual, {c for c in text if c.isprintable()})
    fonts = {}
    for path, font in _installed() if missing else ():
        if (left := _missing(font, missing)) != missing:
            font_manager.fontManager.addfont(path)  # its list may be older than the font
            fonts[path], missing = font.family_name, left
        if not missing:
            break
    if missing:
        log.warning(
            "No installed font has every character of '%s', so figures show boxes for %s. "
            "Install a font that has them, such as Noto Sans CJK.",
            text,
            " ".join(sorted(missing)),
        )
    return fonts


def _missing(font: FT2Font, characters: set[str]) -> set[str]:
    return {c for c in characters if not font.get_char_index(ord(c))}


def _installed() -> Iterator[tuple[Path, FT2Font]]:
    """Yield the installed fonts, with upright ones of ordinary weight first."""
    paths = sorted(map(Path, font_manager.findSystemFonts()))
    for path in sorted(paths, key=lambda path: "regular" not in path.name.lower()):
        with suppress(OSError, RuntimeError):  # a damaged file, or a font of bitmaps
            font = FT2Font(str(path))
            if font.scalable and "lastresort" not in font.family_name.replace(" ", "").lower():
                yield path, font
