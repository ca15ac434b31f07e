"""Files as annotation tools export them, read with no options."""

import json
from pathlib import Path

import pytest

from neuralseq import Splitter, read
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.io import Reader

FILES = Path(__file__).with_name("user_files")
TOKENS = ["Mira Holt sailed to Oslo .", "The ferry left Port Ellen at noon .", "Brightwell hired Tomas ."]
TAGS = ["B-PER I-PER O O B-LOC O", "O O O B-LOC I-LOC O O O", "B-ORG O B-PER O"]
EXPORTS = ["inline_muc.txt", "webanno.tsv", "pubtator.txt", "label_studio_export.csv", "ner_annotator.json"]


def entities(sentences):
    return [(s.text_of(span), span.label) for s in sentences for span in s.spans["tag"]]


def is_standard(sentences):
    found = [(" ".join(s.tokens), " ".join(s.tags["tag"]), s.layers) for s in sentences]
    return found == [(tokens, tags, ["tag"]) for tokens, tags in zip(TOKENS, TAGS, strict=True)]


@pytest.mark.parametrize("name", [*EXPORTS, "brat", "brat/doc.ann", "brat/doc.txt"])
def test_the_same_corpus_in_each_format(name, caplog):
    assert is_standard(read(FILES / "read" / name))
    assert not caplog.text


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
@pytest.mark.parametrize("name", [*EXPORTS, "brat/doc.ann"])
def test_as_other_systems_save_it(file, name, encoding, line_end):
    for part in ["brat/doc.txt", name]:
        text = (FILES / "read" / part).read_text().replace("\n", line_end)
        path = file(text.encode(encoding), Path(part).name)
    assert is_standard(read(path))


def test_a_pubtator_article_is_one_document():
    assert [s.document for s in read(FILES / "read/pubtator.txt")] == ["101"] * 3


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cluener.json", [("小林", "name"), ("上海", "address"), ("北京", "address")]),
        ("doccano_utf16_cut.jsonl", [("Mira", "PER"), ("Porto", "LOC")]),
        ("utf16_offsets_shifted.json", [("Mira", "PER"), ("Oslo", "LOC"), ("Tomas", "PER")]),
        ("utf16_offsets_refused.json", [("Mira", "PER"), ("Oslo", "LOC")]),
        ("label_with_spaces.jsonl", [("Mira", "PER"), ("Tomas", "PER")]),
    ],
)
def test_json_offsets(file, written, name, expected):
    sentences = read(FILES / "read" / name)
    assert entities(sentences) == expected
    assert entities(read(file(written(sentences)))) == expected


def test_offsets_that_fit_in_two_ways_name_the_setting(caplog):
    path = FILES / "ambiguous/doccano_utf16_silent.jsonl"
    assert entities(read(path, offsets="utf16")) == [("Mira", "PER"), ("Oslo", "LOC")]
    assert entities(read(path, offsets="code_points")) == [("from", "PER"), ("last", "LOC")]
    assert not caplog.text
    assert entities(read(path)) == [("from", "PER"), ("last", "LOC")]
    for part in ("line 1", "'from'", "'Mira'", "--offsets utf16", "data.offsets=utf16"):
        assert part in caplog.text
    with pytest.raises(ConfigError, match="did you mean 'utf16'"):
        read(path, offsets="utf-16")


@pytest.mark.parametrize(("start", "expected"), [(3, "Mira"), (2, "from")])
def test_other_records_settle_the_unit(file, caplog, start, expected):
    ambiguous = (FILES / "ambiguous/doccano_utf16_silent.jsonl").read_text()
    clear = json.dumps({"text": "😀 Tomas left", "label": [[start, start + 5, "PER"]]})
    assert [text for text, _ in entities(read(file(ambiguous + clear)))][::2] == [expected, "Tomas"]
    assert "fit both" not in caplog.text


def test_text_without_spaces_has_characters_as_tokens(caplog):
    sentences = read(FILES / "text/zh_doccano.jsonl")
    assert all(sentence.tokens == list(sentence.text) for sentence in sentences)
    assert sentences[0].tags["tag"] == ["B-PER", "I-PER", "O", "O", "B-LOC", "I-LOC", "O"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "span", "options", "tokens"),
    [
        ("李华 住在 成都", [0, 2], {}, "李华 住在 成都"),
        ("Ada left 北京", [9, 11], {}, "Ada left 北京"),
        ("李华买iPhone 15", [0, 2], {}, "李 华 买 iPhone 15"),
        ("ไปที่นี่", [2, 5], {}, "ไ ป ที่ นี่"),
        ("李华住在成都", [0, 2], {"splitter": Splitter()}, "李华 住在成都"),
    ],
)
def test_what_is_split_into_characters(file, text, span, options, tokens):
    [sentence] = read(file(json.dumps({"text": text, "label": [[*span, "X"]]})), **options)
    assert sentence.tokens == tokens.split()


@pytest.mark.parametrize(
    "record",
    [
        {"text": "to Oslo now", "entities": [{"start_idx": 3, "end_idx": 6, "type": "X", "entity": "Oslo"}]},
        {"text": "to Oslo now", "entities": [{"start_idx": 3, "end_idx": 7, "type": "X", "entity": "Oslo"}]},
        {"originalText": "to Oslo now", "entities": [{"start_pos": 3, "end_pos": 7, "label_type": "X"}]},
        {
            "content": "to Oslo",
            "annotation": [{"label": ["X"], "points": [{"start": 3, "end": 6, "text": "Oslo"}]}],
        },
        {"utterances": [{"text": "to Oslo", "entities": [{"startPos": 3, "endPos": 6, "entity": "X"}]}]},
        {"nlu": {"examples": [{"text": "to Oslo", "entities": [{"start": 3, "end": 7, "entity": "X"}]}]}},
    ],
)
def test_other_shapes_of_json(file, record):
    assert entities(read(file(json.dumps(record)))) == [("Oslo", "X")]


def test_json_that_is_not_understood_is_not_passed_over(file, caplog):
    with pytest.raises(DataError, match="'train' and 'test' hold records"):
        read(file(json.dumps({"train": [{"text": "a"}], "test": [{"text": "b"}]})))
    read(file(json.dumps({"text": "a b", "label": {"X": "a"}})))
    assert "'label' is not a list of spans" in caplog.text


@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("ontonotes.gold_conll", "OntoNotes"),
        ("conll2009.conll", "CoNLL-2009"),
        ("negra.export", "NEGRA export"),
        ("errors.m2", "M2"),
        ("words.dic", "Hunspell"),
        ("rasa_nlu.md", "Rasa"),
        ("inline_brackets.txt", r"\[PER\]\.\.\.\[/PER\]"),
        ("spacy_heads.json", "spaCy 2"),
    ],
)
def test_known_formats_are_refused_by_name(name, format):
    with pytest.raises(DataError, match=f"{name}.*{format}.*not read; .+"):
        read(FILES / "name" / name)
    assert read(FILES / "name" / name, format="text")[0].layers == []


@pytest.mark.parametrize(
    "prose",
    [
        "See [the guide](docs) for more.\n## Intent of the author\n",
        "She wrote [b]no[/b] and [QUOTE]never[/QUOTE] in the forum.\n",
        "1984\nIt was a bright cold day and/or night.\n",
        "S is a letter of the alphabet.\nA 1 2 punch is a move in boxing.\n",
        "It is <b>bold</b> to say so.\nAnd <i>slanted</i> as well, if a < b and c > d.\n",
        "the <unk> rose by N points\n<unk> said so to the press today\n",
    ],
)
def test_prose_stays_prose(file, prose):
    for reader in (Reader(splitter=Splitter()), Reader(expects_text=True)):
        assert [sentence.text for sentence in reader.read(file(prose))] == prose.splitlines()
