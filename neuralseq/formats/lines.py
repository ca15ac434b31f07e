"""From a file's bytes to its lines: compression, encoding and line ends.

Telling the encoding of text that does not declare one.
"""

import codecs
import gzip
import io
import logging
import re
import sys
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from neuralseq.corpus.limits import Limits
from neuralseq.errors import DataError

logger = logging.getLogger(__name__)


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


STANDARD_STREAM = "-"
_CHUNK_BYTES = 1 << 16
_GUESS_BYTES = 1 << 20
_DOS_END_OF_FILE = "\x1a"
_GZIP_MAGIC = b"\x1f\x8b"
# CR CR LF is what a CRLF file becomes when Windows translates it a second time.
_LINE_END = re.compile(r"\r\r?\n|\r")


def input_name(path: str) -> str:
    return "standard input" if path == STANDARD_STREAM else path


def read_lines(path: str, encoding: str | None = None, limits: Limits | None = None) -> Iterator[str]:
    """The lines of a file or of standard input, without their ends, in one pass and constant memory.

    Only LF, CRLF and CR end a line: U+0085 and U+2028 occur inside tokens.
    """
    name, count, limits = input_name(path), 0, limits or Limits()
    unfinished: list[str] = []
    size = 0
    try:
        for text in _decode(read_chunks(path), name, encoding):
            if "\0" in text:
                raise _not_text(name)
            unfinished.append(text)
            size += len(text)
            if "\n" in text or "\r" in text or size > limits.line:
                lines, rest = _split_lines("".join(unfinished))
                if size > limits.line:
                    for number, length in enumerate(map(len, [*lines, rest.rstrip("\r")]), count + 1):
                        if length > limits.line:
                            raise limits.error("line", f"{name}, line {number}")
                unfinished, size = [rest], len(rest)
                count += len(lines)
                yield from lines
    except UnicodeDecodeError as error:
        before = "".join(unfinished) + error.object[: error.start].decode(error.encoding, "replace")
        line = count + _LINE_END.sub("\n", before).count("\n") + 1
        raise DataError(
            f"{name}, line {line}: byte 0x{error.object[error.start]:02X} is not valid {error.encoding}; "
            "the file is damaged, mixes encodings or needs its encoding named"
        ) from None
    if rest := "".join(unfinished).removesuffix(_DOS_END_OF_FILE):
        yield from rest.removesuffix("\r").split("\r")


def _split_lines(text: str) -> tuple[list[str], str]:
    """The complete lines, and what is left. Two final CRs are left, as they may begin a line end."""
    settled = text.removesuffix("\r").removesuffix("\r")
    *lines, rest = (_LINE_END.sub("\n", settled) if "\r" in settled else settled).split("\n")
    return lines, rest + text[len(settled) :]


def _not_text(name: str) -> DataError:
    return DataError(f"{name} is a binary file, not text")


def read_chunks(path: str) -> Iterator[bytes]:
    name = input_name(path)
    try:
        with ExitStack() as stack:
            file = sys.stdin.buffer if path == STANDARD_STREAM else stack.enter_context(Path(path).open("rb"))
            source = io.BufferedReader(file)  # type: ignore[type-var]
            stack.callback(source.detach)  # Or standard input would be closed with its wrapper.
            is_gzip = source.peek(2).startswith(_GZIP_MAGIC)
            reader = stack.enter_context(gzip.GzipFile(fileobj=source)) if is_gzip else source
            while chunk := reader.read(_CHUNK_BYTES):
                yield chunk
    except FileNotFoundError:
        raise DataError(f"{name}: no such file") from None
    except IsADirectoryError:
        raise DataError(f"{name} is a folder; name a file in it") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DataError(f"{name}: the gzip file is cut short or damaged ({error})") from None
    except OSError as error:
        raise DataError(f"{name} cannot be read: {error.strerror or error}") from None


def _decode(chunks: Iterator[bytes], name: str, encoding: str | None) -> Iterator[str]:
    first = next(chunks, b"")
    chunks = chain([first], chunks)
    encoding = encoding or unicode_encoding(first)
    if encoding is None:
        # ASCII reads the same in every candidate, so the choice waits for the first other byte.
        for chunk in chunks:
            if not chunk.isascii():
                break
            yield chunk.decode("ascii")
        else:
            return
        ahead = [chunk, *_take(chunks, _GUESS_BYTES)]
        encoding = _choose_encoding(b"".join(ahead), name)
        chunks = chain(ahead, chunks)
    yield from _decode_as(encoding, chunks, name)


def _take(chunks: Iterator[bytes], size: int) -> Iterator[bytes]:
    while size > 0 and (chunk := next(chunks, b"")):
        size -= len(chunk)
        yield chunk


def _choose_encoding(sample: bytes, name: str) -> str:
    if b"\0" in sample:
        raise _not_text(name)
    try:
        codecs.utf_8_decode(sample, "strict", len(sample) < _GUESS_BYTES)
    except UnicodeDecodeError:
        if not is_damaged_utf8(sample):
            encoding = guess_code_page(sample)
            if encoding is None:
                raise DataError(f"{name} is not UTF-8, nor text in an encoding that can be guessed") from None
            logger.warning("%s is not UTF-8; read as %s (name the encoding to overrule)", name, encoding)
            return encoding
    return "utf-8"


def _decode_as(encoding: str, chunks: Iterable[bytes], name: str) -> Iterator[str]:
    try:
        "".encode(encoding)  # Unlike a look-up, this refuses codecs such as base64 too.
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise DataError(f"{name}: unknown encoding {encoding!r}; try utf-8, cp1252 or tis-620") from None
    try:
        for number, chunk in enumerate(chunks):
            text = decoder.decode(chunk)
            yield text if number else text.removeprefix("\ufeff")
        yield decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        error.encoding = encoding  # Code pages all call themselves "charmap".
        raise
    except UnicodeError as error:
        raise DataError(f"{name} cannot be read as {encoding}: {error}") from None
