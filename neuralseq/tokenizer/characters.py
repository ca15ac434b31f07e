"""Character classes for the tokenizer, so that its rules need no list of characters for each script.

Each class is written as one representative character, such as `(` for all opening brackets.
"""

import re
import unicodedata

MARK = "\u0300"
"""The class of marks that attach to the previous character: accents, selectors, skin tones, and so on."""
TERMINATOR = "。"
"""The class of punctuation marks that, unlike `.`, have no other use than to end a sentence."""
FLAG = "\U0001f1e6"
"""The class of the regional indicator symbols, two of which make a flag emoji."""
JOINER, NO_BREAK = "\u200d", "\xa0"
"""The classes of the zero-width joiner, and of spaces that do not separate words."""

_BY_CHARACTER = {
    character: representative
    for representative, characters in {
        " ": "\t\v\f\u200b",
        NO_BREAK: "\xa0\u2007\u202f\x85\u2028\u2029",
        JOINER: JOINER,
        MARK: "՚՛՜՞՟׳",  # Armenian and Hebrew write these within a word.
        "'": "’＇",
        "-": "‐‑־",
        ".": "…",
        "·": "״‧",
        ",": "٫٬",
        TERMINATOR: "။។៕།",
    }.items()
    for character in characters
}
_BY_CATEGORY = {"Zs": " ", "Ps": "(", "Pe": ")", "Pi": "“", "Pf": "”"}
_BY_CATEGORY |= dict.fromkeys(("Mn", "Mc", "Me", "Cf"), MARK)
_TERMINATOR_NAME = re.compile(r"(?!INVERTED).*(FULL STOP|QUESTION MARK|EXCLAMATION MARK|DANDA)")


class _ClassTable(dict[int, str]):
    """A table for `str.translate` that computes each code point's class on first use."""

    def __missing__(self, code: int) -> str:
        self[code] = _class_of(chr(code))
        return self[code]


def _class_of(character: str) -> str:
    """Return the representative of a character's class, or the character itself if it is in no class."""
    if character in _BY_CHARACTER or character.isascii():
        return _BY_CHARACTER.get(character, character)
    category, name = unicodedata.category(character), unicodedata.name(character, "")
    if category == "Po" and _TERMINATOR_NAME.match(name):
        return TERMINATOR
    if name.startswith("EMOJI MODIFIER"):
        return MARK
    return FLAG if name.startswith("REGIONAL INDICATOR") else _BY_CATEGORY.get(category, character)


_CLASS_TABLE = _ClassTable()


def to_classes(text: str) -> str:
    """Return `text` with each character replaced by the representative of its class. Offsets do not change.

    Letters, digits, line breaks and ASCII punctuation are left as they are.
    """
    return text.translate(_CLASS_TABLE)


def is_caseless(character: str) -> bool:
    """Return whether `character` is a letter that has no upper and lower case, as in Chinese or Thai."""
    return character.isalpha() and not (character.islower() or character.isupper())
