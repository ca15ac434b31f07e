import gzip
import io
from itertools import islice

import pytest

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.io import read, stream, write
from neuralseq.formats.registry import FORMATS, READABLE

TAGGED = [
    Sentence(["Ada", "left", "#", "1/2", '"', ",", "=A1", "a\xa0b\u2028c"], {"tag": ["N", "V", *"XXXXXX"]}),
    Sentence(["#tag", "NA", "_", "'-", "ไทย"], {"tag": ["X", "N", "X", "X", "N"]}),
]


def set_stdin(monkeypatch, content):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))


WRITTEN = {name for name in READABLE if FORMATS[name].write}


@pytest.mark.parametrize("format", sorted(WRITTEN - {"trees", "misspellings", "marked_errors"}))
def test_every_format_is_recognised_and_reads_back(tmp_path, format):
    write(iter(TAGGED), tmp_path / "out", format=format)
    sentences = read(tmp_path / "out")
    assert sentences[0].source.format == format
    assert [s.tokens for s in sentences] == [s.tokens for s in TAGGED]
    if format != "text":
        assert [s.tags["tag"] for s in sentences] == [s.tags["tag"] for s in TAGGED]


@pytest.mark.parametrize(
    ("text", "format", "doubt"),
    [
        ("Ada left Bangkok", "text", False),
        ("Ada left Bangkok\nBob saw Paris\n", "text", False),
        ("I love NY\n", "text", False),
        ("We chose plan B\nSo did I\n", "text", False),
        ("Hello, she said.\nWell, I left.\n", "text", False),
        ("Take A and/or B by 1/2/2020\n", "text", False),
        ("{sic} he wrote\n[1] See above\n", "text", False),
        ("# A heading\nSome words follow it here.\n", "text", False),
        ("ฉันไปกรุงเทพเมื่อวานนี้\nเขาไม่ได้ไปด้วยกัน\n\nพรุ่งนี้จะกลับบ้าน\n", "text", False),
        ("Ada left .\nBob came .\n\nShe ran .\nHe sat .\n", "text", True),
        ("1\tAda left the city today\n2\tBob came home very late\n", "text", True),
        ("Ada\nleft\nBangkok\n", "text", True),
        ("Ada\nleft\n\nBob\ncame\n", "columns", True),
        ("Ada B-PER\n", "columns", False),
        ("Ada NNP\nleft VBD\n", "columns", False),
        ("Ada\tnoun\nleft\tverb\n", "columns", False),
        ("a c\nb c\nc i\n\nd c\ne c\n", "columns", True),
        ("Ada/NNP left/VBD\n", "slash", False),
        ("the/at dog/nn\n", "slash", True),
        ("word;tag\nAda;B-PER\n", "csv", False),
        ('{"text": "Ada left"}\n', "jsonl", False),
    ],
)
def test_recognition_from_standard_input(monkeypatch, caplog, text, format, doubt):
    set_stdin(monkeypatch, text.encode())
    assert read("-")[0].source.format == format
    assert ("name the format" in caplog.text) == doubt


def test_content_outweighs_the_extension_and_the_caller_outweighs_both(file):
    path = file("Ada\tB-PER\nleft\tO\n", "data.csv")
    assert read(path)[0].tokens == ["Ada", "left"]
    assert read(path, format="text")[0].tokens == ["Ada", "B-PER"]


def test_prose_under_a_column_extension_is_not_read_in_silence(file, caplog):
    read(file("Ada left Bangkok\n", "data.conll"))
    assert "does not look like it" in caplog.text


def test_endless_input_is_streamed(monkeypatch):
    class Endless(io.RawIOBase):
        def readable(self):
            return True

        def readinto(self, buffer):
            buffer[:8] = b"a O\n\n\n\n\n"
            return 8

    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(Endless())))
    assert [s.tokens for s in islice(stream("-"), 2)] == [["a"], ["a"]]


def test_plain_text_keeps_empty_lines_and_its_spacing(file, written):
    text = "\n  Ada  left\xa0us\n \nBob\n"
    sentences = read(file(text))
    assert [s.tokens for s in sentences] == [[], ["Ada", "left\xa0us"], [], ["Bob"]]
    assert written(sentences) == text


@pytest.mark.parametrize(
    ("format", "expected"),
    [
        (None, "\na\tX\n\n"),
        ("slash", "\na/X\n"),
        ("text", "\na\n"),
        ("jsonl", '{"tokens": []}\n{"tokens": ["a"], "tag": ["X"]}\n'),
        ("csv", "sentence,word,tag\n2,a,X\n"),
        ("conllu", "# sent_id = 2\n# text = a\n1\ta\t_\t_\t_\t_\t_\t_\t_\ttag=X\n\n"),
    ],
)
def test_an_empty_sentence_keeps_its_place(written, format, expected):
    assert written([Sentence([]), Sentence(["a"], {"tag": ["X"]})], format) == expected


def test_unreadable_inputs_name_the_cause(file, tmp_path):
    (tmp_path / "bare").mkdir()
    for path, cause in [
        (tmp_path / "gone", "no such file"),
        (tmp_path / "bare", "folder holds no data"),
        (file(" \n\n"), "is empty"),
    ]:
        with pytest.raises(DataError, match=cause):
            read(path)
    with pytest.raises(ConfigError, match="did you mean 'conllu'"):
        read(file("a"), format="conlu")


NEED_A_HEADER = {"conllup", "csv_sentences", "excel", "parallel"}


@pytest.mark.parametrize("format", [None, *sorted(set(READABLE) - NEED_A_HEADER)])
def test_an_empty_stream_yields_nothing(file, format):
    assert list(stream(file(""), format=format)) == []


@pytest.mark.parametrize(
    ("source", "name", "format"),
    [
        ("in.txt", "out.jsonl.gz", "jsonl"),
        ("in.txt", "out.txt", "conllu"),
        ("in.txt", "out.conll", "columns"),
        ("in.conll", "out.conll", "conllu"),
    ],
)
def test_choice_of_the_output_format(file, tmp_path, source, name, format):
    write(read(file("1\ta\t_\tX\t_\t_\t_\t_\t_\t_\n", source)), tmp_path / name)
    assert read(tmp_path / name)[0].source.format == format


def test_gzip_and_standard_output(tmp_path, capsys):
    sentences = [Sentence(["é"], {"tag": ["X"]})]
    write(sentences, tmp_path / "out.gz")
    write(sentences, "-")
    assert (
        gzip.decompress((tmp_path / "out.gz").read_bytes()).decode() == capsys.readouterr().out == "é\tX\n\n"
    )


def test_a_failed_write_leaves_the_old_file(file, tmp_path):
    path = file("old")
    with pytest.raises(DataError, match="2 tokens, but 1 in 'tag'"):
        write([*TAGGED, Sentence(["a", "b"], {"tag": ["X"]})], path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("format", "token"),
    [
        ("columns", "a\tb"),
        ("columns", "-DOCSTART-"),
        ("conllu", ""),
        ("slash", "a b"),
        ("text", " "),
        ("csv", "a\nb"),
    ],
)
def test_a_token_that_would_not_read_back_is_refused(written, format, token):
    with pytest.raises(DataError, match=f"cannot be written in the {format} format"):
        written([Sentence([token], {"tag": ["X"]})], format)


def test_layers_that_a_format_cannot_hold_are_named_once(written, caplog):
    sentence = Sentence(["a"], {"upos": ["X"], "lemma": ["a"]}, heads=[0])
    assert written([sentence] * 3, "slash") == "a/X\n" * 3
    assert len(caplog.records) == 2
    assert "'lemma' is left out" in caplog.text
    assert "'dependencies' is left out, as the slash format cannot hold it (and 2 more" in caplog.text


def test_wrong_arguments_are_named(tmp_path):
    sentence, path = Sentence(["a"]), tmp_path / "out.txt"
    for arguments, message in [
        ((path, [sentence]), "expected sentences, got .*out.txt"),
        ((sentence, path), "put it in a list"),
        (([sentence, ["b"]], path), r"sentences\[1\]: expected a Sentence, got list"),
    ]:
        with pytest.raises(DataError, match=message):
            write(*arguments)
    assert not path.exists()
    with pytest.raises(ConfigError, match="columns: expected a list"):
        stream(path, columns="word,tag")
    with pytest.raises(ConfigError, match="limits: expected"):
        read(path, limits={"line": 5})
