"""Guesses the legacy encoding (code page) of a file that is not valid UTF-8."""

import re
from collections import Counter

# For each code page, the non-ASCII letters of its languages, with a space between languages.
# The earlier code page wins a tie.
_LATIN_ALPHABETS = {
    "cp1252": "áéíóúüñ àâæçèéêëîïôœùûü äöüßé áàâãçéêíóôõú àèéìíòóùúïüç åäöæøé áðéíóúýþæö",
    "cp1250": "áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž ąćęłńóśźż áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "çğıİöşüâî",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
    "iso8859-2": "áčďéěíňóřšťúůýž ąćęłńóśźż čćđšž",
}
# Another code page must score this many times higher than cp1252, so that a few foreign names do not decide.
_WESTERN_ADVANTAGE = 1.1
_PUNCTUATION = "\xa0¡¿«»‘’‚“”„–—…•·°§©®™€£¥±×½´ºª"
_OTHER_ALPHABETS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256"]
_OTHER_SCRIPTS = [*_OTHER_ALPHABETS, "cp932", "euc_jp", "gb18030", "big5", "cp949"]
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_THAI_RUN = re.compile("[ก-๛]+")
# In Thai, a leading vowel comes before a consonant, and other vowels and tone marks come after one.
_THAI_SPELLING = re.compile("(?:[เ-ไ]{0,2}[ก-ฮ][ะ-ฺๅ็-๎]{0,3}|[ฯๆ฿])+|[๐-๙]+")
_THAI_VOWEL = re.compile("[ะ-ฺเ-ไ]")


def is_damaged_utf8(sample: bytes) -> bool:
    """Return whether at least half of the non-ASCII words are valid UTF-8, which is rare in a code page."""
    words = _non_ascii_words(sample)
    damaged = sum("\ufffd" in word.decode("utf-8", "replace") for word in words)
    return 2 * damaged <= len(words)


def guess_code_page(sample: bytes) -> str | None:
    """Return the legacy encoding in which `sample` looks most like a natural language, or None.

    A general detector mistakes the markup of a corpus for language, and confuses the Latin code pages. So
    only non-ASCII words are considered, Thai and Latin scripts have their own rules, and charset_normalizer
    decides only among the other scripts.
    """
    words = _non_ascii_words(sample)
    letters = b"".join(words)
    non_ascii = Counter(byte for byte in letters if byte >= 0x80)
    if _is_thai(b" ".join(words)):
        return "cp874"
    if not any(re.search(rb"[\x80-\xff]{3}", word) for word in words) or 2 * non_ascii.total() < len(letters):
        scores: dict[str, float] = {
            encoding: _latin_score(non_ascii, encoding) for encoding in _LATIN_ALPHABETS
        }
        scores["cp1252"] *= _WESTERN_ADVANTAGE
        best_page = max(scores, key=scores.__getitem__)
        return best_page if scores[best_page] >= 0 else "latin-1"

    from charset_normalizer import from_bytes  # Slow to import, and seldom needed.

    lines = b"\n".join(line for line in sample.splitlines()[:5000] if not line.isascii())
    matches = from_bytes(b" ".join(words[:5000]), cp_isolation=_OTHER_SCRIPTS)
    best = matches.best() or from_bytes(lines, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else None


def _non_ascii_words(sample: bytes) -> list[bytes]:
    """Return the words of the undecoded `sample` that have a byte outside ASCII."""
    return [word for word in _WORD.findall(sample) if not word.isascii()]


def _is_thai(words: bytes) -> bool:
    """Return whether space-separated words, decoded as cp874, mostly follow the rules of Thai spelling."""
    text = words.decode("cp874", "replace")
    well_formed = "".join(
        run for run in _THAI_RUN.findall(text) if len(run) > 1 and _THAI_SPELLING.fullmatch(run)
    )
    return len(well_formed) > 0.85 * len(text.replace(" ", "")) and bool(_THAI_VOWEL.search(well_formed))


def _latin_score(counts: Counter[int], encoding: str) -> int:
    """Count the bytes that `encoding` decodes as punctuation or as letters of its best-matching language.

    `counts` has the frequency of each non-ASCII byte. The result is -1 if the encoding leaves any undefined.
    """
    try:
        characters = {bytes([byte]).decode(encoding): count for byte, count in counts.items()}
    except UnicodeDecodeError:
        return -1
    expected = (letters + letters.upper() + _PUNCTUATION for letters in _LATIN_ALPHABETS[encoding].split())
    return max(sum(count for char, count in characters.items() if char in known) for known in expected)
