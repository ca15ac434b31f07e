"""Soundex, with classes of consonants for the Cyrillic and Thai scripts as well as the Latin."""

import re
import unicodedata
from collections.abc import Sequence

_CLASSES = {
    "1": "bfpv бпвф บปผพภฝฟ",
    "2": "cgjkqsxzß гкхжшщчцзс กขฃคฅฆจฉชฌซศษส",
    "3": "dt дт ฎดฏตฐฑฒถทธ",
    "4": "l л ลฬ",
    "5": "mn мн มนณง",
    "6": "r р ร",
}
_CODES = {letter: code for code, letters in _CLASSES.items() for letter in letters if letter != " "}
_SILENT = "hwьъหฮ"  # Unlike vowels, these do not part two consonants of one class.
# Thai has several letters for one sound, and writes some vowels before the consonant that they follow.
_FIRST = str.maketrans("ฃคฅฆฌฉศษสฎฏฐฑฒถธณภผฝฬญ", "ขขขขชชซซซดตทททททนพพฟลย", "เแโใไ")


class _Coding(dict[int, str]):
    def __missing__(self, point: int) -> str:
        letter = unicodedata.normalize("NFD", chr(point))[0]
        self[point] = "" if letter in _SILENT else _CODES.get(letter, "0")
        return self[point]


_CODING = _Coding({ord("\n"): "\n"})
_REPEATS = re.compile(r"(\d)\1+")


def soundex(words: Sequence[str]) -> list[str]:
    """Each word's first letter and the classes of its next three consonants; "" if none has a class."""
    # All at once, as a lexicon has too many words to take one by one.
    text = "\n".join(word.replace("\n", "") for word in words).lower().translate(_FIRST)
    codes = _REPEATS.sub(r"\1", text.translate(_CODING)).replace("0", "")
    pairs = zip(text.split("\n"), codes.split("\n"), strict=True)
    return [_with_initial(word[0], code) if code else "" for word, code in pairs][: len(words)]


def has_only_consonants(word: str) -> bool:
    """For a word in lower case. It is false in a script that has no classes here."""
    return "0" not in word.translate(_CODING)


def _with_initial(letter: str, code: str) -> str:
    """The first letter stands in the place of its own class, if it has one."""
    rest = code if _CODING[ord(letter)] in ("", "0") else code[1:]
    return letter.upper() + (rest + "000")[:3]
