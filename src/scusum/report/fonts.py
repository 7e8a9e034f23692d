"""Installed fonts for the letters that matplotlib's own lacks, such as Chinese ones."""

import logging
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

log = logging.getLogger("scusum")


@cache
def font_for(letter: str) -> str | None:
    """The family of an installed font that has this letter: "" for the default font, and None if none has."""
    code = ord(letter)
    if code < 128 or FT2Font(font_manager.findfont(font_manager.FontProperties())).get_char_index(code):
        return ""
    for path, font in _installed():
        if font.get_char_index(code):
            if all(entry.fname != path for entry in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(path)  # installed since matplotlib made its list
            return font.family_name
    _note_missing_font()
    return None


def can_draw(name: str) -> bool:
    """Whether there is a font for each letter."""
    return all(font_for(letter) is not None for letter in name)


@cache
def _installed() -> list[tuple[str, FT2Font]]:
    """Regular fonts without serifs come first."""
    fonts = []
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError, ValueError):
            font = FT2Font(path)
            # The Last Resort font has a box for every letter, and colour fonts cannot be drawn.
            if font.scalable and not any(word in font.family_name for word in ("Last", "Color")):
                fonts.append((path, font))
    return sorted(fonts, key=lambda one: (one[1].style_name != "Regular", "Sans" not in one[1].family_name))


@cache
def _note_missing_font() -> None:
    log.info(
        "No installed font has the letters of some names, so plots stand in for them. Noto Sans has most."
    )
