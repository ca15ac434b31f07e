import gzip

import pytest

from neuralseq.errors import DataError
from neuralseq.formats.lines import read_lines

ASCII_BEYOND_THE_LOOK_AHEAD = "filler O\n" * 150_000


@pytest.fixture
def lines(file):
    return lambda content, encoding=None: list(read_lines(str(file(content)), encoding))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_unicode_encodings_and_line_ends(lines, caplog, encoding, end):
    assert lines(f"Zoë O{end}ไทย O{end}".encode(encoding)) == ["Zoë O", "ไทย O"]
    assert not caplog.text


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_blank_lines_and_no_final_newline(lines, end):
    assert lines(f"a{end}{end}b") == ["a", "", "b"]


def test_line_end_and_character_split_between_chunks(lines):
    long = "a" * 65_535
    assert lines(f"{long}\r\nb") == [long, "b"]
    assert lines(f"{long}é\n") == [f"{long}é"]


def test_unicode_separators_do_not_end_a_line(lines):
    assert lines("a\x85b\u2028c\xa0d\n") == ["a\x85b\u2028c\xa0d"]


def test_gzip_is_known_by_its_content(lines):
    assert lines(gzip.compress("é\n".encode("utf-16"))) == ["é"]


@pytest.mark.parametrize(
    ("text", "encoding", "named"),
    [
        ("café", "latin-1", "cp1252"),
        ("¿ El niño comió en A Coruña ?", "latin-1", "cp1252"),
        ("“ Straße ” – 5 €", "cp1252", "cp1252"),
        ("São João à noite", "latin-1", "cp1252"),
        ("Příliš žluťoučký kůň běžel", "cp1250", "cp1250"),
        ("Łódź leży nad rzeką", "cp1250", "cp1250"),
        ("Işık doğudan yükseldi", "cp1254", "cp1254"),
        ("ฉัน ไป กรุงเทพ เมื่อวาน", "tis-620", "cp874"),
        ("ไทย", "tis-620", "cp874"),
        ("Вчера мы долго гуляли по Москве и говорили о новой работе", "cp1251", "cp1251"),
    ],
)
def test_code_pages_are_guessed_and_named(lines, caplog, text, encoding, named):
    rows = [f"{word}\tO" for word in text.split()]
    assert lines("\n".join(rows).encode(encoding)) == rows
    assert f"read as {named}" in caplog.text


@pytest.mark.parametrize(
    ("word", "encoding"), [("niño", "latin-1"), ("กรุงเทพ", "tis-620"), ("niño", "utf-8")]
)
def test_first_foreign_byte_may_come_late(lines, word, encoding):
    assert lines(f"{ASCII_BEYOND_THE_LOOK_AHEAD}{word}\n".encode(encoding))[-1] == word


def test_a_named_encoding_is_obeyed_in_silence(lines, caplog):
    assert lines("niño".encode("cp850"), "cp850") == ["niño"]
    assert lines("a".encode("utf-8-sig"), "utf-8") == ["a"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        ("é\nñ\n".encode() + b"caf\xe9\n", None, "line 3: byte 0xE9 is not valid utf-8"),
        (b"a\r\nb\xff", "utf-8", "line 2: byte 0xFF"),
        (b"a", "klingon", "unknown encoding 'klingon'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", None, "binary file"),
        (gzip.compress(b"word O\n" * 100, mtime=0)[:-9], None, "cut short"),
    ],
)
def test_refusals(lines, content, encoding, message):
    with pytest.raises(DataError, match=f"data.txt.*{message}"):
        lines(content, encoding)


def test_one_nul_in_a_tiny_file_does_not_make_it_utf16(file):
    with pytest.raises(DataError, match=r"binary|NUL"):
        list(read_lines(str(file(b"one\0two three\n"))))
