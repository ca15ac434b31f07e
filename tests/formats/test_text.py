from itertools import count, islice

import pytest

from neuralseq.errors import ConfigError
from neuralseq.formats import text as text_format
from neuralseq.formats.base import InputFile, WarningCollector
from neuralseq.formats.io import read, write
from neuralseq.tokenizer.splitter import Splitter

TEXT = "Ada left. She\ncame  back.\n \nA title\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("split", "expected", "lines"),
    [
        ("spaces", ["Ada left. She", "came back.", "", "A title"], [1, 2, 3, 4]),
        ("words", ["Ada left . She", "came back .", "", "A title"], [1, 2, 3, 4]),
        ("sentences", ["Ada left .", "She came back .", "A title"], [1, 1, 4]),
    ],
)
def test_offsets_count_the_whole_file(file, split, expected, lines, line_end):
    sentences = read(file(TEXT.replace("\n", line_end)), split=split)
    assert [" ".join(sentence.tokens) for sentence in sentences] == expected
    assert [sentence.source.line for sentence in sentences] == lines
    for sentence in sentences:
        assert [TEXT[start:end] for start, end in sentence.offsets] == sentence.tokens
        assert TEXT.replace("\n", " ").startswith(sentence.text, sentence.text_start)


def test_a_splitter_implies_words_and_its_tokens_are_written(file, written):
    assert written(read(file("Hi,  Bo\nan  ox\n"), splitter=Splitter())) == "Hi , Bo\nan ox\n"


def test_a_word_with_a_blank_stays_one_word(file, written):
    class Whole(Splitter):
        def words(self, texts):
            return [[(0, len(text))] for text in texts]

    assert written(read(file("Hà Nội"), format="text", splitter=Whole())) == "Hà\xa0Nội\n"


def test_conllu_gets_the_true_text(file, written):
    lines = written(read(file("Hi,\nBo!"), split="sentences"), "conllu").splitlines()
    assert lines[2] == "# text = Hi, Bo!"
    assert [line.split("\t")[-1] for line in lines[3:7]] == ["SpaceAfter=No", "_", "SpaceAfter=No", "_"]


def test_a_long_paragraph_splits_as_it_would_whole(file, monkeypatch):
    monkeypatch.setattr(text_format, "_BUFFER_CHARACTERS", 120)
    text = "Mr.\nLee left the\nU.S. today. Did he?\nYes. " * 40
    found = [(s.tokens, s.offsets) for s in read(file(text), split="sentences")]
    assert found == [(s.tokens, s.offsets) for s in Splitter().split(text)]


@pytest.mark.parametrize("line", ["It goes on.", "and on", ""])
def test_an_endless_paragraph_is_read_lazily(monkeypatch, line):
    monkeypatch.setattr(text_format, "_BUFFER_CHARACTERS", 50)
    lines = (line or "x" * (number % 2) for number in count())
    sentences = text_format.read(InputFile("endless", lines, is_running_text=True), WarningCollector())
    assert all(0 < len(sentence.text) < 70 for sentence in islice(sentences, 3))


@pytest.mark.parametrize("options", [{"split": "word"}, {"split": "sentences", "format": "conllu"}])
def test_options_that_cannot_be_met(file, options):
    with pytest.raises(ConfigError, match="split"):
        read(file(TEXT), **options)


@pytest.mark.parametrize("format", ["conllu", "conllup"])
def test_conllu_keeps_the_files_and_paragraphs_of_running_text(file, tmp_path, format):
    first, second = file("\n\nAda left. Bo\ncame.\n \n\nA title\n", "a.txt"), file("Hi.", "b c.txt")
    write(read([first, second], split="sentences"), tmp_path / "out", format=format)
    lines = (tmp_path / "out").read_text().splitlines()
    assert [line for line in lines if line.startswith(("# new", "# sent_id"))] == [
        *(f"# newdoc id = {first}", "# newpar", "# sent_id = 1", "# sent_id = 2"),
        *("# newpar", "# sent_id = 3"),
        *(f"# newdoc id = {second}", "# newpar", "# sent_id = 4"),
    ]
    assert [sentence.document for sentence in read(tmp_path / "out")] == [str(first)] * 3 + [str(second)]


def test_conllu_keeps_the_lack_of_a_space_between_sentences(file, tmp_path):
    write(read(file("你好。再见。 好。\n\n好。"), split="sentences"), tmp_path / "out.conllu")
    unspaced = [sentence.source.unspaced for sentence in read(tmp_path / "out.conllu")]
    assert unspaced == [{"1", "2"}, {"1"}, {"1"}, {"1"}]


@pytest.mark.parametrize(("format", "warns"), [(None, True), ("text", False), ("columns", False)])
def test_a_file_to_split_is_not_taken_for_a_table_in_silence(file, caplog, format, warns):
    read(file("Name\tAge\tCity\nBob is\t12 years\told.\n"), split="words", format=format)
    assert ("so it is not split; if it is plain text, give --format text" in caplog.text) == warns
