"""Which characters are a slip of the finger apart."""

from itertools import product

from neuralseq.errors import ConfigError, did_you_mean

# A layout's rows from the digits down, without shift and then with it. Each begins at its leftmost column.
KEYBOARDS = {
    "qwerty": [("1234567890-=", "qwertyuiop[]", "asdfghjkl;'", "zxcvbnm,./")],
    "kedmanee": [
        ("ๅ/-ภถุึคตจขช", "ๆไำพะัีรนยบลฃ", "ฟหกดเ้่าสวง", "ผปแอิืทมใฝ"),
        ("+๑๒๓๔ู฿๕๖๗๘๙", '๐"ฎฑธํ๊ณฯญฐ,ฅ', "ฤฆฏโฌ็๋ษศซ.", "()ฉฮฺ์?ฒฬฦ"),
    ],
}
# Rows down and columns right. Each row is set half a key to the right of the one above.
_AROUND = {(0, -1), (0, 1), (-1, 0), (-1, 1), (1, -1), (1, 0)}


def neighbours(name: str) -> set[tuple[str, str]]:
    """The pairs of characters on keys that touch, or on one key with shift and without."""
    if not isinstance(name, str) or name not in KEYBOARDS:
        raise ConfigError(f"unknown keyboard {name!r}; {did_you_mean(str(name), KEYBOARDS)}")
    keys = [
        (character, shift, row, column)
        for shift, rows in enumerate(KEYBOARDS[name])
        for row, characters in enumerate(rows)
        for column, character in enumerate(characters)
    ]
    return {
        (a, b)
        for (a, shift, row, column), (b, b_shift, b_row, b_column) in product(keys, keys)
        if (b_row - row, b_column - column) in (_AROUND if shift == b_shift else {(0, 0)})
    }
