"""A cut of matplotlib's own font with Latin letters alone, kept in the cache.

Each PDF embeds a subset of its font, and making that from the whole of DejaVu Sans takes longer than drawing the plot.
"""

import io
from functools import cache
from pathlib import Path

import matplotlib as mpl
from matplotlib.font_manager import fontManager

from ....pipeline.storage import cache_folder, write_atomically

_WHOLE, _CUT = "DejaVu Sans", "DejaVu Sans Latin"
_CHARACTERS = [*range(0x20, 0x7F), *map(ord, "µΩ°±√…\N{MINUS SIGN}")]
_FAMILY_NAMES, _POSTSCRIPT_NAME = (1, 4, 16), 6  # in a font's table of names


def font_families() -> list[str]:
    """Any other character comes from the whole font, as all do if the cache cannot be used."""
    try:
        if not _path().exists():
            write_atomically(_path(), _cut())
        if not any(font.name == _CUT for font in fontManager.ttflist):
            fontManager.addfont(_path())
    except (OSError, RuntimeError):
        return [_WHOLE]
    return [_CUT, _WHOLE]


@cache
def _path() -> Path:
    return cache_folder() / "work" / f"font-1-{mpl.__version__}.ttf"


def _cut() -> bytes:
    from fontTools import subset

    options = subset.Options(glyph_names=True, legacy_kern=True, hinting=False, name_IDs=["*"])
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=_CHARACTERS)
    with subset.load_font(Path(mpl.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), options) as font:
        subsetter.subset(font)
        for name in font["name"].names:
            if name.nameID in (*_FAMILY_NAMES, _POSTSCRIPT_NAME):
                name.string = _CUT.replace(" ", "") if name.nameID == _POSTSCRIPT_NAME else _CUT
        font.save(output := io.BytesIO())
    return output.getvalue()
