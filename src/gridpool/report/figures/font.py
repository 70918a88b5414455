"""The figures' font, which is a small subset of matplotlib's own.

Each PDF embeds only the letters that it uses. Cutting those from the whole font takes longer than
drawing the figure, so the font is first cut down once, and kept in matplotlib's cache.
"""

import logging
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import rcParams
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

from gridpool.errors import InputError
from gridpool.files.atomic import atomic
from gridpool.files.digests import digest

_WHOLE = "DejaVu Sans"
_CUT = "gridpool Sans"
_LETTERS = [*range(0x20, 0x180), *map(ord, "εηλ−–—∞≤≥→←·×±²⁻†‡…‘’“”₂")]
#: The records of a font's `name` table that hold its family, in full or in part.
_FAMILY_RECORDS = (1, 4, 6, 16)


@cache
def font_families() -> list[str]:
    """Any other letter comes from the whole font."""
    whole = Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans.ttf"
    cut = Path(matplotlib.get_cachedir()) / f"gridpool-{digest(_LETTERS, whole.stat().st_size)}.ttf"
    try:
        if not cut.is_file():
            _write_cut(whole, cut)
        fontManager.addfont(cut)
    except (InputError, RuntimeError):  # the cache cannot be written, or is damaged
        return [_WHOLE]
    return [_CUT, _WHOLE]


def can_be_drawn(text: str) -> bool:
    """Whether the font in use has all of its letters."""
    fonts = [get_font(findfont(FontProperties(family=[one]))) for one in rcParams["font.family"]]
    return all(any(font.get_char_index(ord(letter)) for font in fonts) for letter in text)


def _write_cut(whole: Path, cut: Path) -> None:
    from fontTools import subset

    logging.getLogger("fontTools").setLevel(logging.ERROR)
    options = subset.Options(layout_features=["kern"], glyph_names=True, notdef_outline=True)
    options.drop_tables += ["MATH", "GSUB"]
    font = subset.load_font(whole, options)
    cutter = subset.Subsetter(options)
    cutter.populate(unicodes=_LETTERS)
    cutter.subset(font)
    for record in font["name"].names:
        if record.nameID in _FAMILY_RECORDS:
            record.string = _CUT.replace(" ", "") if record.nameID == 6 else _CUT
    with atomic(cut) as file:
        font.save(file)
