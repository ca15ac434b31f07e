"""Small model-written inputs in the shapes of public corpora, read with no options."""

import csv
import io
import json
from pathlib import Path

import pytest

from neuralseq import NeuralseqError, Sentence, Span, read
from neuralseq.formats.checks import check_training_data
from neuralseq.formats.splits import Splits

FILES = Path(__file__).with_name("user_files") / "read"
FIRST, SECOND = ["Ada", "Holt", "left"], ["Oslo", "met", "Bo"]
ENTITIES = [("Ada Holt", "PER"), ("Oslo", "LOC"), ("Bo", "PER")]


def entities(sentences, layer="tag"):
    return [(" ".join(s.tokens[e.start : e.end]), e.label) for s in sentences for e in s.spans[layer]]


def json_lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def spacy_sentence(words, tags):
    return {"tokens": [{"orth": word, "ner": tag} for word, tag in zip(words, tags.split(), strict=True)]}


SHAPES = {
    "dygie": json_lines(
        {
            "doc_key": "a",
            "sentences": [FIRST, SECOND],
            "ner": [[[0, 1, "PER"]], [[3, 3, "LOC"], [5, 5, "PER"]]],
        }
    ),
    "inclusive ends": json_lines(
        {"sentence": FIRST, "entities": [[0, 1, "PER"]]},
        {"sentence": SECOND, "entities": [{"start": 0, "end": 0, "type": "LOC"}, [2, 2, "PER"]]},
    ),
    "exclusive ends": json_lines(
        {"text": FIRST, "entities": [[0, 2, "PER"]]},
        {"text": SECOND, "entities": [[0, 1, "LOC"], [2, 3, "PER"]]},
    ),
    "snips": json.dumps(
        {
            "Travel": [
                {"data": [{"text": "Ada Holt", "entity": "PER"}, {"text": " left"}]},
                {
                    "data": [
                        {"text": "Oslo", "entity": "LOC"},
                        {"text": " met "},
                        {"text": "Bo", "entity": "name", "slot_name": "PER"},
                    ]
                },
            ]
        },
        indent=2,
    ),
    "spacy 2": json.dumps(
        [
            {
                "paragraphs": [
                    {"sentences": [spacy_sentence(FIRST, "B-PER L-PER O")]},
                    {"sentences": [spacy_sentence(SECOND, "U-LOC O U-PER")]},
                ]
            }
        ]
    ),
    "bare labels": json_lines(
        {"tokens": FIRST, "tags": ["PER", "PER", "O"]},
        {"tokens": SECOND, "tags": ["LOC", "O", "PER"]},
        {"tokens": list("abcd"), "tags": ["O"] * 4},
    ),
    "pandas": "text,entities\nAda Holt left,\"[(0, 8, 'PER')]\"\n"
    "Oslo met Bo,\"[{'start': 0, 'end': 4, 'label': 'LOC'}, {'start': 9, 'end': 11, 'label': 'PER'}]\"\n",
    "medline": "###MEDLINE:1\n\nAda\tB-PER\nHolt\tI-PER\nleft\tO\n\n"
    "###MEDLINE:2\n\nOslo\tB-LOC\nmet\tO\nBo\tB-PER\n",
    "vertical": '<?xml version="1.0"?>\n<doc id="1">\n<s>\nAda\tB-PER\nHolt\tI-PER\n<g/>\nleft\tO\n</s>\n'
    '</doc>\n<doc id="2">\n<s>\nOslo\tB-LOC\nmet\tO\nBo\tB-PER\n</s>\n</doc>\n',
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_is_read_and_reads_back(shape, file, written):
    sentences = read(file(SHAPES[shape]))
    assert [sentence.tokens for sentence in sentences[:2]] == [FIRST, SECOND]
    assert entities(sentences) == ENTITIES
    assert entities(read(file(written(sentences)))) == ENTITIES


@pytest.mark.parametrize("shape", ["medline", "vertical"])
def test_markup_starts_documents_and_is_written_back(shape, file, written):
    first, second = sentences = read(file(SHAPES[shape]))
    assert len({None, first.document, second.document}) == 3
    assert written(sentences).rstrip() == SHAPES[shape].rstrip()


def test_a_tag_without_end_tags_is_a_row_that_lacks_a_column(file):
    with pytest.raises(NeuralseqError, match="line 2: expected 2 columns"):
        read(file("Ada\tB-PER\n<unk>\nleft\tO\n"))


def test_the_heads_of_spacy_2_are_relative(file):
    tokens = [{"orth": "Ada", "head": 1, "dep": "nsubj"}, {"orth": "left", "head": 0, "dep": "ROOT"}]
    [sentence] = read(file(json.dumps([{"paragraphs": [{"sentences": [{"tokens": tokens}]}]}])))
    assert (sentence.heads, sentence.relations) == ([2, 0], ["nsubj", "ROOT"])


def test_spans_under_a_name_of_the_corpus(file):
    record = {"text": "Ada left", "found": [{"start_idx": 0, "end_idx": 2, "type": "PER", "entity": "Ada"}]}
    assert entities(read(file(json_lines(record))), "found") == [("Ada", "PER")]


def test_the_brackets_of_a_compound_are_no_part_of_its_words(file, caplog):
    [sentence] = read(file("[/w 到/v [北京/ns 图书馆/n]nt ]/w\n"), format="slash")
    assert sentence.tokens == ["[", "到", "北京", "图书馆", "]"]
    assert sentence.tags["tag"] == ["w", "v", "ns", "n", "w"]
    assert "compound" in caplog.text


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Ships\tNNS\tship\nsailed\tVBD\tsail\n", "To learn column 2, give --columns word,tag,_"),
        ("Ada\tB-PER\nhas\tN\nleft\tN\n", "if 'N' marks the tokens outside spans, replace it with O"),
        ("Ada\tB-PER\nHolt\tE-PER\nhas\tU\nleft\tU\n", "if 'U' marks the tokens outside spans"),
        ("Ada\tB-PER\nleft\tO\n.\tO\n" * 100, "all 300 rows form one sentence"),
        ("café\tO\n".encode("cp1252"), "--encoding cp1252 (in training, data.encoding=cp1252)"),
        ("a\nb\nc\n", "--format columns (in training, data.format=columns)"),
    ],
    ids=["lemmas", "N", "U", "no blank lines", "encoding", "format"],
)
def test_a_doubtful_reading_gives_a_warning(text, warning, file, caplog):
    read(file(text))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("text", "name", "error"),
    [
        ("a\tO\tw[0]=a\t__BOS__\nb\tO\tw[-1]=a\tw[0]=b\t__EOS__\n", "data.txt", "CRFsuite.*data.format=text"),
        ("1\tGo\tgo\tVERB\tVB\t_\t0\troot\t_\t_\tgo.01\tV\n", "data.conllu", "cut -f 1-10"),
        ("id,text,entities\n1,Ada left the port,PER: Ada\n", "data.csv", "expected one token a row"),
        ('{"utt": "wake me"}\n', "data.jsonl", r"rename the key .*\['utt'\]"),
        ('{"text": ["Ada left.", "Bo came."]}\n', "data.jsonl", 'expected "tokens"'),
        ('{"tokens": ["a", "b"], "ner": [[0, 0, "X"]]}\n', "data.jsonl", "does not fit 2 tokens"),
    ],
)
def test_a_refusal_names_the_cause(text, name, error, file):
    with pytest.raises(NeuralseqError, match=error):
        read(file(text, name))


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_klue_saved_by_a_spreadsheet(delimiter, quoting, file):
    text = (FILES / "klue_comments.tsv").read_text(encoding="utf-8").replace("에 간다", '에, "간다"')
    saved = io.StringIO()
    rows = ([*line.split("\t"), ""][:2] for line in text.splitlines())
    csv.writer(saved, delimiter=delimiter, quoting=quoting).writerows(rows)
    assert read(file(saved.getvalue())) == read(FILES / "klue_comments.tsv")


@pytest.mark.parametrize("name", ["uner_annotator_last.iob2", "sentence_a_row_lists.csv"])
def test_a_column_that_is_also_the_layer_tag_stays_so_in_conllu_plus(name, file, written):
    sentences = read(FILES / name)
    assert entities(read(file(written(sentences, "conllup")))) == entities(sentences) != []


def test_bare_labels_in_json_can_stay_plain(file):
    assert not read(file(SHAPES["bare labels"]), plain_labels=True)[0].spans


def test_json_has_several_roots(file, caplog):
    assert read(file(json_lines({"tokens": FIRST, "heads": [2, 0, 0]})))[0].heads == [2, 0, 0]
    assert "several roots" in caplog.text


def test_json_keeps_documents_and_multiword_tokens(file, written, caplog):
    sentence = Sentence(["de", "el", "mar"], multiword_tokens=(Span(0, 2, "del"),), document="d1")
    text = written([sentence], "jsonl")
    [back] = read(file(text))
    assert (back.multiword_tokens, back.document, back.layers) == (sentence.multiword_tokens, "d1", [])
    assert written([back]) == text
    assert "1-2\tdel\t" in written([back], "conllu")
    assert not read(file(text.replace('"end": 2', '"end": 4')))[0].multiword_tokens
    assert "do not fit the tokens" in caplog.text


def test_the_check_names_the_file_of_parallel_tags(caplog):
    caplog.set_level("INFO", "neuralseq")
    check_training_data(Splits(read(FILES / "atis"), [], []), ["tag"])
    assert "tag, from seq.out: 5 spans" in caplog.text
