"""Fonts that are quick to embed in a PDF, and that have the letters of the user's names."""

from contextlib import suppress
from functools import cache
from typing import Any

from fontTools import subset
from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font

from ..results.results import Results
from ..utils.storage import temporary_folder

_FAMILY = "Report Sans"
_CHARACTERS = [*range(0x20, 0x17F), 0x2013, 0x2026, 0x2212]


def drawn_names(results: Results) -> str:
    """The letters of all that the user named and a figure may show."""
    atlas, summary = results.atlas, results.summary
    names = [*atlas.names, *(atlas.networks or ()), *summary["groups"]]
    names += [name for v in summary["variables"] for name in (v["name"], *v["levels"])]
    names += map(str, results.tables["subjects"].get("site", ()))
    return "".join(sorted(filter(str.isprintable, set("".join(names)))))


@cache
def fallback_fonts(letters: str) -> tuple[tuple[str, ...], str]:
    """Installed fonts for the letters that the usual one lacks, and the letters that none has."""
    lacking, families = [letter for letter in letters if ord(letter) not in _CHARACTERS], []
    fonts = sorted(
        font_manager.fontManager.ttflist, key=lambda f: (f.name != "DejaVu Sans", f.name)
    )
    for name in dict.fromkeys(font.name for font in fonts if "Last Resort" not in font.name):
        if not lacking:
            break
        with suppress(OSError, RuntimeError, ValueError):  # a font that was removed, or is damaged
            path = font_manager.findfont(
                font_manager.FontProperties(family=[name]), fallback_to_default=False
            )
            font = FT2Font(path)
            rest = [letter for letter in lacking if not font.get_char_index(ord(letter))]
            families += [name] * (len(rest) < len(lacking))
            lacking = rest
    return tuple(families), "".join(lacking)


def font_settings(fallbacks: tuple[str, ...] = ()) -> Any:
    """Journals ask for embedded TrueType, and cutting DejaVu down takes a third of a figure's time.

    So it is cut to the Latin letters once; the whole font supplies any others. A user's own
    choice of font stands.
    """
    if rcParams["font.family"] != ["sans-serif"] or rcParams["font.sans-serif"][0] != "DejaVu Sans":
        return {"pdf.fonttype": 42, "font.family": [*rcParams["font.family"], *fallbacks]}
    _register()
    return {"pdf.fonttype": 42, "font.family": [_FAMILY, "DejaVu Sans", *fallbacks]}


@cache
def _register() -> None:
    options = subset.Options(layout_features=[], legacy_kern=True, notdef_outline=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    font = subset.load_font(font_manager.findfont("DejaVu Sans"), options, dontLoadGlyphNames=True)
    cutter = subset.Subsetter(options)
    cutter.populate(unicodes=_CHARACTERS)
    cutter.subset(font)
    for record in font["name"].names:
        if record.nameID in (1, 4, 6):  # the family, the full name and PostScript's
            record.string = _FAMILY.replace(" ", "") if record.nameID == 6 else _FAMILY
        elif record.nameID in (2, 17):  # the style, where "Book" would count as light
            record.string = "Regular"
    path = temporary_folder(font_manager.fontManager) / "report.ttf"
    font.save(path)
    font_manager.fontManager.addfont(path)
