import json

import pytest

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.errors import DataError
from neuralseq.formats.io import read

TOKENS = ["Ada", "King", "left"]


@pytest.fixture
def record(file):
    return lambda **keys: read(file(json.dumps({"tokens": TOKENS, **keys})))[0]


@pytest.mark.parametrize(
    "keys",
    [
        {"tag": ["B-PER", "I-PER", "O"]},
        {"tags": ["B-PER", "I-PER", "O"], "id": 7, "labels": None},
        {"spans": [[0, 2, "PER"]]},
        {"spans": [[0.0, 2.0, "PER"]]},
        {"spans": [{"start": 0, "end": 2, "label": "PER", "text": "Ada King"}]},
        {"entities": [{"span": [0, 2], "entity_type": "PER"}]},
    ],
)
def test_ways_to_give_the_default_layer(record, keys):
    assert record(**keys) == Sentence(TOKENS, {"tag": ["B-PER", "I-PER", "O"]}, {"tag": [Span(0, 2, "PER")]})


def test_no_spans_are_all_outside(record):
    assert record(ner=[]).tags == {"ner": ["O"] * 3}


def test_nested_spans_stack_their_tags_and_crossing_ones_have_none(record, written, caplog):
    assert record(ner=[[0, 2, "PER"], [0, 1, "NAME"]]).tags == {"ner": ["B-PER|B-NAME", "I-PER", "O"]}
    sentence = record(ner=[[0, 2, "PER"], [1, 3, "NAME"]])
    assert sentence == Sentence(TOKENS, spans={"ner": [Span(0, 2, "PER"), Span(1, 3, "NAME")]})
    assert written([sentence], "columns") == "Ada\nKing\nleft\n\n"
    assert "cross and are left out" in caplog.text


@pytest.mark.parametrize("indent", [None, 2])
def test_an_array_of_records(file, indent):
    text = json.dumps([{"text": "a  b"}, {"tokens": ["c"]}], indent=indent)
    assert read(file(text)) == [Sentence(["a", "b"]), Sentence(["c"])]
    with pytest.raises(DataError, match="not valid JSON"):
        read(file(text[:-1]))
    with pytest.raises(DataError, match=f"line {5 if indent else 1}, record 2"):
        read(file(text.replace("tokens", "other")))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"tokens": ["a"]', "not valid JSON"),
        ("[1]", "expected an object"),
        ('{"tokens": "a b"}', "a list of strings"),
        ('{"tokens": ["a"], "tags": ["O", "O"]}', "2 for 1"),
        ('{"tokens": ["a"], "spans": [{"start": 0}]}', "expected a span"),
        ('{"tokens": ["Ada"], "spans": [[0, 3, "PER"]]}', "character offsets"),
        ('{"tokens": ["a"], "heads": [1]}', "cycle"),
    ],
)
def test_refusals_name_the_line(file, line, message):
    with pytest.raises(DataError, match=f"line 3: .*{message}"):
        read(file(f'{{"tokens": ["a"]}}\n\n{line}\n'))


def test_predictions_read_back_with_their_confidences(file, written):
    sentence = Sentence(
        TOKENS,
        {"ner": ["B-PER", "I-PER", "O"]},
        {"ner": [Span(0, 2, "PER", 0.5)]},
        heads=[3, 1, 0],
        relations=["nsubj", "flat", "root"],
        confidences={"ner": [0.75, 0.5, 1.0]},
    )
    text = written([sentence], "jsonl")
    assert json.loads(text)["ner_spans"] == [
        {"start": 0, "end": 2, "label": "PER", "text": "Ada King", "confidence": 0.5}
    ]
    [back] = read(file(text))
    assert (back, back.confidences, back.spans["ner"][0].confidence) == (sentence, sentence.confidences, 0.5)


def test_other_keys_are_kept(record, written, predict):
    sentence = record(id=7, tags=["A", "B", "C"], ner=[[0, 1, "X"]], meta={"a": [1]})
    assert json.loads(written([predict(sentence, tag=["C", "C", "C"])])) == {
        "tokens": TOKENS,
        "id": 7,
        "tags": ["C", "C", "C"],
        "ner": [[0, 1, "X"]],
        "meta": {"a": [1]},
        "certainty": 1.0,
    }


def test_a_predicted_layer_replaces_its_gold_spans(record, file, written, predict):
    predicted = predict(record(ner=[[0, 1, "X"]]), ner=["O", "O", "B-Y"])
    predicted.spans["ner"] = [Span(2, 3, "Y")]
    assert read(file(written([predicted]))) == [predicted]


def test_text_and_offsets_read_back(file, written):
    sentence = read(file("Hi. Ada  King-Noel, left"), split="sentences")[1]
    sentence.spans["tag"], sentence.predicted = [sentence.span(0, 2, "PER", 0.5)], ("tag",)
    text = written([sentence], "jsonl")
    assert json.loads(text) == {
        "tokens": ["Ada", "King-Noel", ",", "left"],
        "text": "Ada  King-Noel, left",
        "offsets": [[4, 7], [9, 18], [18, 19], [20, 24]],
        "text_start": 4,
        "tag_spans": [
            {"start": 0, "end": 2, "label": "PER", "text": "Ada  King-Noel", "confidence": 0.5}
            | {"start_char": 4, "end_char": 18}
        ],
        "certainty": 0.5,
    }
    [back] = read(file(text))
    assert (back.text, back.offsets, back.text_start) == (sentence.text, sentence.offsets, 4)
    assert (back.spans["tag"][0].start_char, back.spans["tag"][0].end_char) == (4, 18)
    assert written([back]) == text


def test_offsets_that_miss_the_tokens_are_neither_read_nor_written(record, written, caplog):
    assert record(text="Ada King left", offsets=[[0, 3], [3, 8], [9, 13]]).offsets is None
    assert "are ignored" in caplog.text
    sentence = record(text="Ada King left", offsets=[[0, 3], [4, 8], [9, 13]])
    sentence.tokens = ["Ada", "Byron", "left"]
    assert "offsets" not in json.loads(written([sentence]))


def test_partial_tags_pass_through(record, written):
    tags = ["?", "{B-PER,I-PER}", "O"]
    assert json.loads(written([record(tags=tags)], "jsonl"))["tags"] == record(tags=tags).tags["tag"] == tags
