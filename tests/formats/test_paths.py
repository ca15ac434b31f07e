"""Folders, patterns and lists of files, and the formats of plugins."""

from pathlib import Path

import pytest

from neuralseq import Sentence, read, register, registry, stream, write
from neuralseq.errors import DataError
from neuralseq.formats.paths import input_files


@pytest.fixture
def corpus(tmp_path):
    for name in ("10.conll", "2.conll", "sub/1.conll", "README.md", ".hidden", ".git/x", "LICENSE.txt"):
        (path := tmp_path / "c" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"w{path.stem}\tB-X\n")
    return tmp_path / "c"


def words(sentences):
    return [sentence.tokens[0] for sentence in sentences]


def test_a_folder_is_read_in_natural_order(corpus, caplog):
    (corpus / "sub/loop").symlink_to(corpus)
    sentences = read(corpus)
    assert words(sentences) == ["w2", "w10", "w1"]
    assert [Path(s.document).name for s in sentences] == ["2.conll", "10.conll", "1.conll"]
    assert all(name in caplog.text for name in ("README.md", "LICENSE.txt", ".hidden", ".git"))


def test_patterns_and_lists(corpus, file):
    assert words(stream(f"{corpus}/*.conll")) == ["w2", "w10"]
    assert words(read(f"{corpus}/**/1*.conll")) == ["w10", "w1"]
    assert words(read([corpus / "sub", corpus / "README.md", str(corpus / "2.conll")])) == [
        "w1",
        "wREADME",
        "w2",
    ]
    assert words(read(file("a\tB-X\n", "a[1].conll"))) == ["a"]
    assert read([corpus / "2.conll"])[0].document is None


def test_companions_are_listed_and_read_once(file, tmp_path):
    text, annotations = file("Ada left\n", "a.txt"), file("T1\tX 0 3\tAda\n", "a.ann")
    for paths in (tmp_path, text, [text, annotations], f"{tmp_path}/*"):
        assert input_files(paths) == [str(annotations), str(text)]
        assert [s.tags for s in read(paths)] == [{"tag": ["B-X", "O"]}]
    assert input_files(text, "text") == [str(text)]
    assert read(text, format="text")[0].tags == {}


def test_what_is_odd_in_a_folder_is_named(file, tmp_path, caplog):
    file("a\tB-X\n", "en-test.conll"), file("b\tB-X\n", "en-train.conll"), file("", "f.conll")
    file("Some notes on the corpus that I wrote.\n", "notes.txt")
    assert words(read(tmp_path)) == ["a", "b", "Some"]
    for part in (
        "test and train files",
        "f.conll: this file holds no",
        "notes.txt: this file is read as text",
    ):
        assert part in caplog.text


@pytest.mark.parametrize(
    ("paths", "message"), [("none*", "matches no data"), ([], "expected"), ([1], "expected")]
)
def test_refusals(paths, message):
    with pytest.raises(DataError, match=message):
        read(paths)


def test_a_plugin_adds_a_format(file, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_CLASSES", {})

    @register("halves")
    class Halves:
        extensions = (".halves",)

        def read_sentences(self, lines):
            for line in lines:
                tokens, tags = line.split(" = ")
                yield Sentence(tokens.split(), {"tag": tags.split()})

        def write_sentences(self, sentences):
            return (f"{' '.join(s.tokens)} = {' '.join(s.tags['tag'])}\n" for s in sentences)

    text = "a b = B-X I-X\nc = O\n"
    sentences = read(file(text, "a.halves"))
    assert [(len(s.spans["tag"]), s.source.line) for s in sentences] == [(1, 1), (0, 2)]
    write(sentences, tmp_path / "out")
    assert (tmp_path / "out").read_text() == text
    for line, message in (("d", "line 3: not enough values"), ("d e = O", "line 3: 2 tokens, but 1")):
        with pytest.raises(DataError, match=message):
            read(file(text + line), format="halves")
