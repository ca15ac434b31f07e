import gzip
import io
import json
from types import SimpleNamespace

import pytest

from neuralseq.corpus.limits import Limits
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.io import read, stream

WORDS = ["a", "b" * 9, "c", "d"]
SENTENCES = {
    "columns": "".join(f"{word}\tO\n" for word in WORDS),
    "conllu": "".join(f"{n}\t{word}" + "\t_" * 8 + "\n" for n, word in enumerate(WORDS, 1)),
    "csv": "".join(f"{word},O\n" for word in WORDS),
    "jsonl": json.dumps({"tokens": WORDS}),
    "trees": f"(S {' '.join(WORDS)})",
    "slash": " ".join(f"{word}/X" for word in WORDS),
    "misspellings": " ".join(WORDS) + "\tx",
    "marked_errors": " ".join(WORDS),
    "text": " ".join(WORDS),
    "xml": "<X>a</X> " + " ".join(WORDS[1:]),
    "pubtator": "1|t|" + " ".join(WORDS),
    "webanno": "".join(f"1-{n}\t0-1\t{word}\n" for n, word in enumerate(WORDS, 1)),
    "label_studio": "annotation_id,annotator,text\n1,1," + " ".join(WORDS),
}


def refusal(name, limit, line=r"\d+"):
    message = rf"line {line}: .*limit of {limit:,} .*--limit {name}=N.*data\.limits\.{name}=N"
    return pytest.raises(DataError, match=message)


@pytest.mark.parametrize("format", SENTENCES)
@pytest.mark.parametrize("name", ["line", "token", "sentence"])
def test_a_limit_may_be_reached_and_not_passed(file, format, name):
    path = file(SENTENCES[format])
    size = {"line": max(map(len, SENTENCES[format].split("\n"))), "token": 9, "sentence": 4}[name]
    assert read(path, format=format, limits=Limits(**{name: size}))[0].tokens == WORDS
    with refusal(name, size - 1):
        read(path, format=format, limits=Limits(**{name: size - 1}))


@pytest.mark.parametrize(
    "text",
    [
        "(A (B (C (D a))) (E b))",
        '{"tree": "(A (B (C (D a))) (E b))"}',
        "a\tB-A|B-B|B-C|B-D\n",
        '{"tokens": ["a", "b"], "ner": [[0, 2, "A"], [0, 1, "B"], [0, 1, "C"], [0, 1, "D"], [1, 2, "E"]]}',
        '{"tokens": ["a"], "extra": [[[]]]}',
        "<NE><B1><C><D>a</D></C></B1></NE> b",
    ],
)
def test_depth(file, text):
    assert read(file(text), limits=Limits(depth=4))[0].tokens[0] == "a"
    with refusal("depth", 3, line=1):
        read(file(text), limits=Limits(depth=3))


def test_the_line_of_a_long_token_is_named(file):
    with refusal("token", 8, line=2):
        read(file(SENTENCES["columns"]), limits=Limits(token=8))


class Endless(io.RawIOBase):
    """An endless stream that fails the test if a reader takes more than 5 MB of it."""

    def __init__(self, start, piece):
        self.next, self.piece, self.given = start, piece, 0

    def readable(self):
        return True

    def readinto(self, buffer):
        assert self.given < 5_000_000
        data = self.next or self.piece * (1 + len(buffer) // len(self.piece))
        size = min(len(data), len(buffer))
        buffer[:size], self.next = data[:size], data[size:]
        self.given += size
        return size


@pytest.mark.parametrize(
    ("format", "start", "piece", "name"),
    [
        (None, b"", b"a", "line"),
        (None, b"", gzip.compress(b"a" * 1_000_000, mtime=0), "line"),
        (None, b"", b"a O\n", "sentence"),
        ("columns", b"a O\n", b"\r", "line"),
        ("conllu", b"", b"# a comment and no more\n", "line"),
        ("csv", b"", b"a,O\n", "sentence"),
        ("xml", b"", b"<NE>a\n", "depth"),
        ("xml", b"<!--\n", b"a comment and no more, and so on, and so on, and so on\n", "line"),
        ("webanno", b"", b"#Text=a text and no more, and so on, and so on\n", "line"),
        ("pubtator", b"1|t|a\n", b"1|a|an abstract and no more, and so on, and so on\n", "line"),
        ("label_studio", b'annotation_id,annotator,text\n1,1,"', b"a quote that is never closed\n", "line"),
        ("trees", b"", b"(\n", "depth"),
        ("trees", b"(S\n", b"(X a)\n", "sentence"),
        ("jsonl", b"[\n", b'{"a":\n', "depth"),
        ("jsonl", b'{"tokens": [\n', b'"a",\n', "line"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_endless_input_is_refused(monkeypatch, format, start, piece, name):
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=Endless(start, piece)))
    limits = Limits(line=100_000, sentence=1000)
    with refusal(name, getattr(limits, name)):
        list(stream("-", format=format, limits=limits))


@pytest.mark.parametrize("name", ["a.json", "a.mrg"])
def test_a_million_open_brackets(file, name):
    with refusal("depth", 500, line=1):
        read(file(("[" if name == "a.json" else "(") * 1_000_000, name))


@pytest.mark.parametrize(("text", "name"), [("a ", "a.conll"), ("a,", "a.csv")])
def test_a_text_on_one_line_is_no_table(file, text, name):
    with pytest.raises(DataError, match="line 1: expected one token a row"):
        read(file(text * 2000, name))


def test_a_laid_out_array_may_be_larger_than_any_limit(file):
    records = [{"tokens": [str(n)], "note": ["x" * 100] * 30} for n in range(1000)]
    text = json.dumps(records, indent=1)
    sentences = read(file(text), limits=Limits(line=200, sentence=1))
    assert [s.tokens for s in sentences] == [record["tokens"] for record in records]
    assert [s.source.line for s in sentences] == [n for n, x in enumerate(text.split("\n"), 1) if x == " {"]
    line = text[: text.index('"999"')].count("\n") + 1
    with pytest.raises(DataError, match=f"line {line}: not valid JSON: .* column 4"):
        read(file(text.replace('"999"', "oops")))


def test_the_defaults_pass_a_long_sentence_and_an_unsegmented_paragraph(file):
    assert len(read(file("a O\n" * 5000))[0]) == 5000
    assert read(file("ภาษาไทย" * 1000), split="words")[0].tokens == ["ภาษาไทย" * 1000]


def test_settings():
    assert Limits.of({"line": 5, "token": None}) == Limits(line=5)
    with pytest.raises(ConfigError, match="did you mean 'sentence'"):
        Limits.of({"sentences": 5})
    with pytest.raises(ConfigError, match="whole number above 0"):
        Limits.of({"depth": 0})
