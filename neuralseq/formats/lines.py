"""Reads a file as lines of text: gzip decompression, encoding detection and line ends."""

import codecs
import gzip
import io
import logging
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from neuralseq.corpus.limits import Limits
from neuralseq.errors import DataError
from neuralseq.files import expand_home
from neuralseq.formats.code_pages import guess_code_page, is_damaged_utf8

logger = logging.getLogger(__name__)

STANDARD_STREAM = "-"
"""The path that means standard input or standard output."""

# UTF-32 comes first, because its little-endian byte-order mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_XML_DECLARATION = re.compile(rb"""<\?xml[^<>]*\sencoding\s*=\s*["']([\w.-]+)["']""")
_CHUNK_BYTES = 1 << 16
_GUESS_BYTES = 1 << 20
_DOS_END_OF_FILE = "\x1a"
_GZIP_MAGIC = b"\x1f\x8b"
# CR CR LF is what a CRLF file becomes when Windows translates it a second time.
_LINE_END = re.compile(r"\r\r?\n|\r")


def input_name(path: str) -> str:
    """Return the name of an input in messages: its path, or "standard input" for "-"."""
    return "standard input" if path == STANDARD_STREAM else path


def setting(name: str, value: str) -> str:
    """Return a reading option as a user types it, both as a flag and as a key of the training config."""
    in_config = f"[{value}]" if name == "columns" else value
    return f"--{name} {value} (in training, data.{name}={in_config})"


def read_lines(path: str, encoding: str | None = None, limits: Limits | None = None) -> Iterator[str]:
    """Yield the lines of a file without their line ends, in one pass and in constant memory.

    Only LF, CRLF and CR end a line, because U+0085 and U+2028 occur inside tokens.

    Args:
        path: A file, gzipped or not, or "-" for standard input.
        encoding: The character encoding. By default it is detected.
        limits: Gives the maximum length of a line. None means the default limits.

    Raises:
        DataError: If the file is missing, binary or not valid in its encoding, or if a line is too long.
    """
    name, count, limits = input_name(path), 0, limits or Limits()
    unfinished: list[str] = []
    size = 0
    try:
        for text in _decode(read_chunks(path), name, encoding):
            if "\0" in text:
                raise _binary_file_error(name)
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
        raise _decoding_error(error, name, "".join(unfinished), count) from None
    if rest := "".join(unfinished).removesuffix(_DOS_END_OF_FILE):
        yield from rest.removesuffix("\r").split("\r")


def read_text(path: str, encoding: str | None = None, limits: Limits | None = None) -> str:
    """Return the whole text of a file with its own line ends, for offsets that count them.

    The arguments are those of `read_lines`. The whole text must be within the limit of a line.
    """
    limits, pieces, size = limits or Limits(), [], 0
    try:
        for text in _decode(read_chunks(path), path, encoding):
            if "\0" in text:
                raise _binary_file_error(path)
            pieces.append(text)
            if (size := size + len(text)) > limits.line:
                raise limits.error("line", f"{path}, line 1", "the text of a document counts as one line")
    except UnicodeDecodeError as error:
        raise _decoding_error(error, path, "".join(pieces), 0) from None
    return "".join(pieces)


def _decoding_error(error: UnicodeDecodeError, name: str, before: str, lines: int) -> DataError:
    """Return the error for a wrong byte, which comes after a number of `lines` and then the text `before`."""
    before += error.object[: error.start].decode(error.encoding, "replace")
    line = lines + _LINE_END.sub("\n", before).count("\n") + 1
    return DataError(
        f"{name}, line {line}: byte 0x{error.object[error.start]:02X} is not valid {error.encoding}; "
        f"the file is damaged or mixes encodings, or it needs {setting('encoding', 'NAME')}"
    )


def _split_lines(text: str) -> tuple[list[str], str]:
    """Split text into its complete lines and the unfinished rest.

    Up to two final CRs stay in the rest, because an LF in the next chunk may complete the line end.
    """
    complete = text.removesuffix("\r").removesuffix("\r")
    *lines, rest = (_LINE_END.sub("\n", complete) if "\r" in complete else complete).split("\n")
    return lines, rest + text[len(complete) :]


def _binary_file_error(name: str) -> DataError:
    """Return the error that says that the file `name` is not text."""
    return DataError(f"{name} is a binary file, not text")


def read_chunks(path: str) -> Iterator[bytes]:
    """Yield the bytes of a file (or of standard input, for "-") in chunks, decompressed if it is gzipped."""
    name, path = input_name(path), expand_home(path)
    try:
        with ExitStack() as stack:
            file = sys.stdin.buffer if path == STANDARD_STREAM else stack.enter_context(Path(path).open("rb"))
            source = io.BufferedReader(file)  # type: ignore[type-var]
            stack.callback(source.detach)  # Otherwise closing the wrapper would close standard input.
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


# Decoding


def _decode(chunks: Iterator[bytes], name: str, encoding: str | None) -> Iterator[str]:
    """Yield the text of the chunks, detecting the encoding if it is None. `name` is used in messages."""
    first = next(chunks, b"")
    chunks = chain([first], chunks)
    encoding = encoding or _unicode_encoding(first)
    if encoding is None:
        # ASCII reads the same in every candidate, so the choice waits for the first non-ASCII byte.
        for chunk in chunks:
            if not chunk.isascii():
                break
            yield chunk.decode("ascii")
        else:
            return
        ahead = [chunk, *_take_bytes(chunks, _GUESS_BYTES)]
        encoding = _choose_encoding(b"".join(ahead), name, _declared_encoding(first))
        chunks = chain(ahead, chunks)
    yield from _decode_as(encoding, chunks, name)


def _take_bytes(chunks: Iterator[bytes], size: int) -> Iterator[bytes]:
    """Yield chunks until they add up to at least `size` bytes, or the input ends."""
    while size > 0 and (chunk := next(chunks, b"")):
        size -= len(chunk)
        yield chunk


def _decode_as(encoding: str, chunks: Iterable[bytes], name: str) -> Iterator[str]:
    """Yield the text of the chunks in a known encoding, without a byte-order mark at the start."""
    try:
        "".encode(encoding)  # Unlike `codecs.lookup`, this also refuses non-text codecs such as base64.
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise DataError(f"{name}: unknown encoding {encoding!r}; try utf-8, cp1252 or tis-620") from None
    try:
        for number, chunk in enumerate(chunks):
            text = decoder.decode(chunk)
            yield text if number else text.removeprefix("\ufeff")
        yield decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        error.encoding = encoding  # Python reports every code page as "charmap".
        raise
    except UnicodeError as error:
        raise DataError(f"{name} cannot be read as {encoding}: {error}") from None


# Encoding detection


def _unicode_encoding(start: bytes) -> str | None:
    """Return the UTF encoding that the first bytes of a file reveal, or None.

    The evidence is a byte-order mark, or the pattern of zero bytes in UTF-16 that has no mark.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 50, 10 * min(even, odd), 1):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared_encoding(start: bytes) -> str | None:
    """Return the legacy encoding that an XML declaration at the start of a file names, or None."""
    declared = _XML_DECLARATION.match(start)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def _choose_encoding(sample: bytes, name: str, declared: str | None = None) -> str:
    """Return "utf-8" if `sample` is valid UTF-8, or else the `declared` encoding if there is one.

    Without one, slightly damaged UTF-8 is still "utf-8", and anything else gets a guess with a warning.
    """
    if b"\0" in sample:
        raise _binary_file_error(name)
    try:
        codecs.utf_8_decode(sample, "strict", len(sample) < _GUESS_BYTES)
    except UnicodeDecodeError:
        if declared:
            return declared
        if not is_damaged_utf8(sample):
            encoding = guess_code_page(sample)
            if encoding is None:
                raise DataError(
                    f"{name} is not UTF-8, nor text in an encoding that can be guessed; save it as UTF-8, "
                    f"or give {setting('encoding', 'NAME')}"
                ) from None
            advice = f"to be sure, save it as UTF-8 or give {setting('encoding', encoding)}"
            logger.warning("%s is not UTF-8; read as %s; %s", name, encoding, advice)
            return encoding
    return "utf-8"
