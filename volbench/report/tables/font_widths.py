"""How wide LaTeX sets a text in its default font, Computer Modern, and where to break one that is too wide."""

import re
import unicodedata
from functools import lru_cache

# In ems of cmr10. A letter's width is rounded up, and includes the widest kern that can follow it.
_CLASSES = {
    0.28: ".,:;![]'|il",
    0.34: " -j",
    0.39: "()ftI",
    0.4: "rs",
    0.45: "cez",
    0.5: "0123456789$*/?`{}\\~^",
    0.56: 'Jabdghknopquvxy"S_',
    0.59: "bp",
    0.7: "EFLPZ",
    0.78: "ABCDHNORTUVXYKQw&+=@<>",
    0.84: "Gm#%",
    0.92: "M",
}
_EMS = {sign: width for width, signs in _CLASSES.items() for sign in signs}
_WIDEST, _MINUS = 1.03, 0.78
#: Points in an em, by the size of type. Small type is drawn wider.
EM = {9: 9.25, 8: 8.5, 7: 7.97}
#: In a number, the hyphen that is set as a minus.
MINUS = re.compile(r"(?<!e)-(?=\d)")


@lru_cache(maxsize=4096)
def _sign_ems(sign: str) -> float:
    """An accent adds no width, but a slim letter takes the accent's."""
    return _EMS.get(sign) or max(_EMS.get(unicodedata.normalize("NFD", sign)[0], _WIDEST), 0.5)


def ems(text: str, *, number: bool = False) -> float:
    """No less than the width of the text."""
    return sum(map(_sign_ems, text)) + (len(MINUS.findall(text)) * (_MINUS - _EMS["-"]) if number else 0)


def pieces(text: str) -> list[str]:
    """The text, cut after each space, and between the parts of a label or of a column's name."""
    return re.split(r"(?<=[ _/|])(?=\S)|(?<=[:,=])(?=[^\s\d])|(?<=\d,)(?=\d+\.)", text)


def folded(text: str, room: float, *, number: bool = False) -> list[str]:
    """Lines of at most `room` ems, but for a space at the end. Joined, they are the text."""
    if ems(text, number=number) <= room:
        return [text]
    lines, used = [""], 0.0
    for piece in pieces(text):
        for part in [piece] if ems(piece.rstrip(), number=number) <= room else piece:
            signed = f"{part}0" if number and part == "-" else part.rstrip()
            if lines[-1] and used + ems(signed, number=number) > room:
                lines.append("")
                used = 0.0
            lines[-1] += part
            used += _MINUS if number and part == "-" else ems(part, number=number)
    return lines
