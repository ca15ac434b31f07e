"""The part that each character plays in splitting, so that rules need no list for any script."""

import re
import unicodedata

MARK = "\u0300"
"""Stands for all that clings to the character before it: accents, selectors, skin tones, direction marks."""
STOP = "。"
"""Stands for the stops that, unlike `.`, do nothing but end a sentence."""
FLAG = "\U0001f1e6"
"""Stands for the regional indicators, of which two make a flag."""
JOINER, NO_BREAK = "\u200d", "\xa0"

_BY_CHARACTER = {
    character: stand_in
    for stand_in, characters in {
        " ": "\t\v\f\u200b",
        NO_BREAK: "\xa0\u2007\u202f\x85\u2028\u2029",
        JOINER: JOINER,
        MARK: "՚՛՜՞՟׳",  # Armenian and Hebrew write these within a word.
        "'": "’",
        "-": "‐‑־",
        ".": "…",
        "·": "״‧",
        ",": "٫٬",
        STOP: "။។៕།",
    }.items()
    for character in characters
}
_BY_CATEGORY = {"Zs": " ", "Ps": "(", "Pe": ")", "Pi": "“", "Pf": "”"}
_BY_CATEGORY |= dict.fromkeys(("Mn", "Mc", "Me", "Cf"), MARK)
_STOP_NAME = re.compile(r"(?!INVERTED).*(FULL STOP|QUESTION MARK|EXCLAMATION MARK|DANDA)")


class _StandIns(dict[int, str]):
    def __missing__(self, code: int) -> str:
        self[code] = _stand_in(chr(code))
        return self[code]


def _stand_in(character: str) -> str:
    if character in _BY_CHARACTER or character.isascii():
        return _BY_CHARACTER.get(character, character)
    category, name = unicodedata.category(character), unicodedata.name(character, "")
    if category == "Po" and _STOP_NAME.match(name):
        return STOP
    if name.startswith("EMOJI MODIFIER"):
        return MARK
    return FLAG if name.startswith("REGIONAL INDICATOR") else _BY_CATEGORY.get(category, character)


_STAND_INS = _StandIns()


def outline(text: str) -> str:
    """A string as long as `text`, with one stand-in for all the characters that split alike.

    Letters, digits, line ends and ASCII punctuation stand for themselves.
    """
    return text.translate(_STAND_INS)
