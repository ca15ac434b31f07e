"""Telling the encoding of text that does not declare one."""

import codecs
import re
from collections import Counter

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# The letters beyond ASCII of each code page's languages. The earlier page wins a tie.
_LATIN_ALPHABETS = {
    "cp1252": "áéíóúüñ àâæçèéêëîïôœùûü äöüßé áàâãçéêíóôõú àèéìíòóùúïüç åäöæøé áðéíóúýþæö",
    "cp1250": "áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž ąćęłńóśźż áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "çğıİöşüâî",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
    "iso8859-2": "áčďéěíňóřšťúůýž ąćęłńóśźż čćđšž",
}
# Another page must explain this much more of the text, or a few foreign names would tip the choice.
_WESTERN_ADVANTAGE = 1.1
_PUNCTUATION = "\xa0¡¿«»‘’‚“”„–—…•·°§©®™€£¥±×½´ºª"
_OTHER_ALPHABETS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256"]
_OTHER_SCRIPTS = [*_OTHER_ALPHABETS, "cp932", "euc_jp", "gb18030", "big5", "cp949"]
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_THAI_RUN = re.compile("[ก-๛]+")
# A leading vowel comes before a consonant, and other vowels and tone marks after one.
_THAI_SPELLING = re.compile("(?:[เ-ไ]{0,2}[ก-ฮ][ะ-ฺๅ็-๎]{0,3}|[ฯๆ฿])+|[๐-๙]+")
_THAI_VOWEL = re.compile("[ะ-ฺเ-ไ]")


def unicode_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that the zero bytes of unmarked UTF-16 give away."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 50, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def is_damaged_utf8(sample: bytes) -> bool:
    """Whether most of the words beyond ASCII are valid UTF-8, which in a code page they seldom are."""
    words = _foreign_words(sample)
    damaged = sum("\ufffd" in word.decode("utf-8", "replace") for word in words)
    return 2 * damaged <= len(words)


def guess_code_page(sample: bytes) -> str | None:
    """The legacy encoding in which `sample` reads most like a language.

    A general detector takes a corpus's markup for language, and confuses the Latin code pages. So only
    words beyond ASCII count, and the detector is left the scripts that the rules here do not cover.
    """
    words = _foreign_words(sample)
    letters = b"".join(words)
    foreign = Counter(byte for byte in letters if byte >= 0x80)
    if _is_thai(b" ".join(words)):
        return "cp874"
    if not any(re.search(rb"[\x80-\xff]{3}", word) for word in words) or 2 * foreign.total() < len(letters):
        fits: dict[str, float] = {encoding: _latin_fit(foreign, encoding) for encoding in _LATIN_ALPHABETS}
        fits["cp1252"] *= _WESTERN_ADVANTAGE
        best_fit = max(fits, key=fits.__getitem__)
        return best_fit if fits[best_fit] >= 0 else "latin-1"

    from charset_normalizer import from_bytes  # Slow to import, and seldom needed.

    lines = b"\n".join(line for line in sample.splitlines()[:5000] if not line.isascii())
    matches = from_bytes(b" ".join(words[:5000]), cp_isolation=_OTHER_SCRIPTS)
    best = matches.best() or from_bytes(lines, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else None


def _foreign_words(sample: bytes) -> list[bytes]:
    return [word for word in _WORD.findall(sample) if not word.isascii()]


def _is_thai(words: bytes) -> bool:
    text = words.decode("cp874", "replace")
    spelt = "".join(run for run in _THAI_RUN.findall(text) if len(run) > 1 and _THAI_SPELLING.fullmatch(run))
    return len(spelt) > 0.85 * len(text.replace(" ", "")) and bool(_THAI_VOWEL.search(spelt))


def _latin_fit(counts: Counter[int], encoding: str) -> int:
    """How many of the bytes are punctuation or letters of one language; -1 if any is undefined."""
    try:
        characters = {bytes([byte]).decode(encoding): count for byte, count in counts.items()}
    except UnicodeDecodeError:
        return -1
    expected = (letters + letters.upper() + _PUNCTUATION for letters in _LATIN_ALPHABETS[encoding].split())
    return max(sum(count for char, count in characters.items() if char in known) for known in expected)
