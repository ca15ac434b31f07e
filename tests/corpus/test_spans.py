import numpy as np
import pytest

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.span_layers import add_spans
from neuralseq.formats.io import read


@pytest.fixture
def tagged(file):
    return lambda tags: read(file("".join(f"w\t{tag}\n" for tag in tags.split())))[0]


@pytest.mark.parametrize(
    "tags",
    ["I-a-b I-a-b O I-c", "B-a-b I-a-b O B-c", "B-a-b E-a-b O S-c", "B-a-b L-a-b O U-c"],
)
def test_every_scheme_gives_the_same_spans_and_keeps_its_tags(tagged, caplog, tags):
    sentence = tagged(tags)
    assert sentence.spans == {"tag": [Span(0, 2, "a-b"), Span(3, 4, "c")]}
    assert sentence.tags == {"tag": tags.split()}
    assert not caplog.text


def test_iob1_separates_adjacent_spans(tagged, caplog):
    assert tagged("I-a B-a O I-a").spans["tag"] == [Span(0, 1, "a"), Span(1, 2, "a"), Span(3, 4, "a")]
    assert not caplog.text


def test_ill_formed_spans_are_read_counted_and_placed(tagged, caplog):
    assert len(tagged("B-a O B-a O B-a O I-a I-b").spans["tag"]) == 5
    assert "line 7: layer 'tag' has 2 ill-formed BIO spans" in caplog.text


@pytest.mark.parametrize(
    ("tags", "stray"), [("B-a I-a O 0 O O", "'0'"), ("B-a E-a B-a U-a B-a E-a", "'U-a'")]
)
def test_a_stray_tag_is_named_by_line(tagged, caplog, tags, stray):
    assert tagged(tags).spans == {}
    assert f"line 4: the tag {stray}" in caplog.text


def test_parts_of_speech_that_look_like_spans_are_left_alone(tagged, caplog):
    assert tagged("S-N NN VB O DT").spans == {}
    assert not caplog.text


def test_one_tag_anywhere_in_a_large_corpus_rules_spans_out():
    sentences = [Sentence(["w"], {"tag": ["NN" if n == 1001 else "B-a"]}) for n in range(1500)]
    add_spans(sentences)
    assert not any(sentence.spans for sentence in sentences)


def test_a_span_shows_only_the_fields_that_it_has_also_with_numpy_numbers():
    assert repr(Span(0, 1, "", start_char=0)) == "Span(start=0, end=1, label='', start_char=0)"
    assert "confidence=" in repr(Span(np.int64(0), np.int64(1), "a", np.float32(0.5)))


def test_an_empty_span_has_no_text():
    sentence = Sentence(["a", "b"], text="a b", offsets=[(0, 1), (2, 3)])
    assert [sentence.text_of(Span(n, n, "")) for n in range(3)] == [""] * 3
