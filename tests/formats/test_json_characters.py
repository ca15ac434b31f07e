import json
import random
from dataclasses import replace

import pytest

from neuralseq.errors import DataError
from neuralseq.formats.io import read
from neuralseq.tokenizer.splitter import Splitter

TEXT = "Ada King left Oslo."
TOKENS = [
    {"text": text, "start": start, "end": start + len(text), "id": number}
    for number, (text, start) in enumerate([("Ada", 0), ("King", 4), ("left", 9), ("Oslo", 14), (".", 18)])
]


def exports(*spans):
    """Return the same spans in the export format of each annotation tool."""
    triples = [list(span) for span in spans]
    objects = [{"start": a, "end": b, "label": label, "text": TEXT[a:b]} for a, b, label in spans]
    values = [{"start": a, "end": b, "text": TEXT[a:b], "labels": [label]} for a, b, label in spans]
    regions = [{"from_name": "label", "to_name": "text", "type": "labels", "value": v} for v in values]
    entities = [
        {"id": a, "start_offset": a, "end_offset": b, "label": label, "text": TEXT[a:b]}
        for a, b, label in spans
    ]
    return {
        "doccano": {"id": 1, "text": TEXT, "label": triples, "Comments": []},
        "doccano 1.0": {"text": TEXT, "labels": triples, "meta": {}},
        "doccano 1.3": {"data": TEXT, "label": triples},
        "doccano relations": {"text": TEXT, "entities": entities, "relations": []},
        "spacy": {"text": TEXT, "entities": triples},
        "spacy doc": {"text": TEXT, "ents": objects, "tokens": TOKENS},
        "prodigy": {"text": TEXT, "spans": objects, "answer": "accept"},
        "label studio": {"data": {"body": TEXT}, "annotations": [{"result": regions}], "predictions": []},
        "label studio min": {"text": TEXT, "annotation_id": 3, **({"label": values} if values else {})},
    }


@pytest.fixture
def one(file):
    return lambda record, **options: read(file(json.dumps([record])), **options)[0]


def found(sentence, layer="tag"):
    return [(span.start_char, span.end_char, span.label) for span in sentence.spans[layer]]


def with_spans(sentence, *spans):
    return replace(sentence, tags={}, spans={"tag": [sentence.span(*s) for s in spans]}, predicted=("tag",))


@pytest.mark.parametrize("tool", exports())
def test_each_tool_is_read(one, written, caplog, tool):
    record = exports((0, 8, "PER"), (14, 18, "LOC"))[tool]
    sentence = one(record)
    assert sentence.tokens == ["Ada", "King", "left", "Oslo", "."]
    assert sentence.tags == {"tag": ["B-PER", "I-PER", "O", "B-LOC", "O"]}
    assert found(sentence) == [(0, 8, "PER"), (14, 18, "LOC")]
    assert json.loads(written([sentence])) == record
    assert one(exports()[tool]).tags == {"tag": ["O"] * 5}
    assert not caplog.text


@pytest.mark.parametrize("gold", [[], [(4, 8, "X")]])
@pytest.mark.parametrize("tool", exports())
def test_a_prediction_has_the_shape_of_its_input(one, written, tool, gold):
    record = json.loads(written([with_spans(one(exports(*gold)[tool]), (0, 2, "PER"))]))
    expected = exports((0, 8, "PER"))[tool] | {"certainty": 1.0}
    if tool == "doccano relations" and gold:
        expected["entities"][0]["id"] = 5  # Not 4, which a relation may name.
    assert record == expected


def test_prodigy_keeps_its_tokens_and_counts_them_inclusively(one, written):
    sentence = one({"text": TEXT, "tokens": TOKENS, "spans": []})
    [span] = json.loads(written([with_spans(sentence, (0, 2, "PER", 0.5))]))["spans"]
    assert (span["token_start"], span["token_end"], span["confidence"]) == (0, 1, 0.5)
    assert one({"text": "a.b\nc", "tokens": [{"start": n, "end": n + 1} for n in range(5)]}).tokens == [
        *"a.bc"
    ]


def test_a_task_without_annotations_gets_a_prediction(one, written):
    record = json.loads(
        written([with_spans(one({"data": {"text": TEXT}, "annotations": []}), (3, 4, "LOC"))])
    )
    assert record["annotations"] == []
    assert found(one(record)) == [(14, 18, "LOC")]


def test_tags_bring_tokens_and_leave_the_offsets_valid(one, written, predict):
    tags = ["N", "N", "V", "N", "P"]
    back = one(json.loads(written([predict(one(exports((0, 8, "PER"))["doccano"]), pos=tags)])))
    assert (back.tags["pos"], found(back)) == (tags, [(0, 8, "PER")])


@pytest.mark.parametrize("form", ["[{}]", "{}\n"])
def test_spacy_training_pairs(file, form):
    [sentence] = read(file(form.format(json.dumps([TEXT, {"entities": [[0, 3, "PER"]]}]))))
    assert found(sentence) == [(0, 3, "PER")]


def test_a_token_is_cut_where_a_span_ends(file, caplog):
    line = json.dumps({"text": "the pro-Oslo camp", "label": [[8, 13, "LOC"]]}) + "\n"
    sentence = read(file('{"text": "a"}\n' + line * 3))[1]
    assert (sentence.tokens, found(sentence)) == (["the", "pro-", "Oslo", "camp"], [(8, 12, "LOC")])
    assert "line 2, the span 8 to 12 (LOC, 'Oslo'): an offset misses" in caplog.text
    assert "2 more" in caplog.text


def test_no_span_and_no_character_is_lost(one):
    generator = random.Random(0)
    for _ in range(100):
        text = "x" + "".join(generator.choices("ab ก.,-\n\xa0\u200b", k=20))
        edges = sorted(generator.sample(range(len(text) + 1), 2))
        if covered := text[slice(*edges)].strip():
            sentence = one({"text": text, "label": [[*edges, "X"]]})
            assert sentence.text_of(sentence.spans["tag"][0]) == covered
            assert "".join(sentence.tokens).count("a") == text.count("a")


def test_words_come_from_the_splitter(one):
    record = {"text": "Bo's here.", "label": []}
    assert one(record, splitter=Splitter({"'s"})).tokens == ["Bo", "'s", "here", "."]
    assert one(record, split="spaces").tokens == ["Bo's", "here."]
    assert one({"text": "Bo's here.", "tags": ["A", "B"]}).tags == {"tag": ["A", "B"]}


def test_utf16_offsets_are_known_by_their_text(one, written):
    record = {"text": "😀😀 Ada left", "spans": [{"start": 5, "end": 8, "label": "PER", "text": "Ada"}]}
    sentence = one(record)
    assert found(sentence) == [(3, 6, "PER")]
    assert json.loads(written([with_spans(sentence, (2, 3, "PER"))]))["spans"] == record["spans"]


@pytest.mark.parametrize(
    "record",
    [
        {"text": "a b", "spans": [{"start": 0, "end": 1, "label": "X"}], "answer": "reject"},
        {"data": {"text": "a b"}, "annotations": [{"result": [], "was_cancelled": True}]},
    ],
)
def test_what_was_skipped_is_unknown(one, record):
    assert one(record).tags == {"tag": ["?", "?"]}


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ([0, 20, "X"], "does not fit 19 characters"),
        ([-1, 3, "X"], "does not fit"),
        ([3, 4, "X"], "only whitespace"),
        ({"start": 0, "end": 3, "label": "X", "text": "Bob"}, "covers 'Ada', but its text is 'Bob'"),
        ([0, 3], "expected a span"),
    ],
)
def test_refusals_name_the_line(file, span, message):
    with pytest.raises(DataError, match=f"line 2: .*{message}"):
        read(file('{"text": "a"}\n' + json.dumps({"text": TEXT, "label": [span]})))


def test_a_span_marked_twice_is_not_nested_in_itself(file, caplog):
    [sentence] = read(file('{"text": "a b",\n "label": [[0, 1, "X"], [0, 1, "X"]]}'))
    assert sentence.tags == {"tag": ["B-X", "O"]}
    assert "marked twice" in caplog.text


def test_half_an_emoji_is_refused_by_line(file):
    with pytest.raises(DataError, match=r"line 2: .*half of a character"):
        read(file('{"text": "\\ud83d\\ude00"}\n{"text": "\\ud83d"}\n'))
