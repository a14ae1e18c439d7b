"""A font that is quick to embed in a PDF."""

from functools import cache
from typing import Any

from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib import font_manager, rcParams

from ..storage import temporary_folder

_FAMILY = "Report Sans"
_CHARACTERS = [*range(0x20, 0x17F), 0x2013, 0x2026, 0x2212]


def font_settings() -> Any:
    """Journals ask for embedded TrueType, and cutting DejaVu down takes a third of a figure's time.

    So it is cut to the Latin letters once; the whole font supplies any others. A user's own
    choice of font stands.
    """
    if rcParams["font.family"] != ["sans-serif"] or rcParams["font.sans-serif"][0] != "DejaVu Sans":
        return {"pdf.fonttype": 42}
    _register()
    return {"pdf.fonttype": 42, "font.family": [_FAMILY, "DejaVu Sans"]}


@cache
def _register() -> None:
    font = TTFont(str(font_manager.findfont("DejaVu Sans")), recalcTimestamp=False)
    options = subset.Options(layout_features=[], legacy_kern=True, notdef_outline=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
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
