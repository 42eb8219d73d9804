"""Letters that the figure's font lacks: another installed font serves them, or the user is told."""

import contextlib
import logging

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from mcmc_qn.core.errors import shown


def _lacking(letters: set[str], path: str) -> set[str]:
    with contextlib.suppress(OSError, RuntimeError):  # a font that is gone or damaged
        font = font_manager.get_font(path)
        return {letter for letter in letters if not font.get_char_index(ord(letter))}
    return letters


def cover_letters(figure: Figure) -> None:
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    letters = {letter for text in texts for letter in text.get_text() if not letter.isspace()}
    usual = font_manager.FontProperties().get_family()
    for family in usual:
        letters = _lacking(letters, font_manager.findfont(font_manager.FontProperties(family=[family])))
    further: list[str] = []
    for font in font_manager.fontManager.ttflist if letters else ():
        # The font of last resort has a box for every letter.
        is_plain = font.style == "normal" and font.weight == 400 and "last resort" not in font.name.lower()
        if is_plain and (left := _lacking(letters, font.fname)) != letters:
            letters, further = left, [*further, font.name]
    for text in texts if further else ():
        text.set_fontfamily([*usual, *further])
    if names := sorted({text.get_text() for text in texts if letters & set(text.get_text())}):
        logging.getLogger("mcmc_qn").warning(
            f"No installed font has all the letters of {shown(names)}, so the figure shows boxes. Install "
            "one that does, such as Noto Sans CJK, and delete matplotlib's cache of fonts."
        )
