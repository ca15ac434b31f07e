"""Scoring systems that find their own tokens, against counts by hand."""

import pytest

from neuralseq import NeuralseqError, Sentence, Span
from neuralseq.evaluation.comparison import compare
from neuralseq.evaluation.report.page import write_report
from neuralseq.evaluation.scorer import score

GOLD = Sentence(
    ["I", "don't", "no", "teh", "way."], spans={"correction": [Span(2, 3, "know"), Span(3, 4, "the")]}
)
TOKENS = ["I", "do", "n't", "no", "teh", "way", "."]


def test_a_segmenter_is_scored_by_its_words(tmp_path):
    gold = Sentence(["ab", "c", "de"], {"upos": ["X"] * 3}, text="abc de", offsets=[(0, 2), (2, 3), (4, 6)])
    guess = Sentence(["abc", "de"])
    scores = score([gold], [guess])
    assert [scores["layers"]["words"][key] for key in ("correct", "predicted", "gold")] == [1, 2, 3]
    assert score([gold], [gold], target=["words"])["score"] == 100
    assert compare([gold], [guess], [Sentence(gold.tokens)], samples=5)["layers"]["words"]["difference"] == 60
    write_report(tmp_path / "page.html", [gold], [guess])
    assert "Most frequent mistakes" in (tmp_path / "page.html").read_text()
    with pytest.raises(NeuralseqError, match="is 'x', but 'c'"):
        score([gold], [Sentence(["abx", "de"])])


def test_a_corrector_may_cut_the_text_in_its_own_way(tmp_path):
    guess = Sentence(TOKENS, spans={"correction": [Span(4, 5, "The")]})
    scores = score([GOLD], [guess])
    assert [scores["layers"]["correction"][key] for key in ("top1", "damaged", "errors")] == [50, 0, 2]
    assert compare([GOLD], [guess], [GOLD], samples=5)["layers"]["correction"]["second"] == 100
    write_report(tmp_path / "page.html", [GOLD], [guess])
    page = (tmp_path / "page.html").read_text()
    assert "<td>missed" in page
    assert "<td>type" not in page  # "The" for "the" is no mistake in the scores either.
    assert "Confusion of labels" not in page


def test_a_detector_is_scored_by_its_tags_and_not_by_the_corrections_that_it_copied():
    copied = [Span(3, 4, "know"), Span(4, 5, "the")]
    guess = Sentence(TOKENS, {"tag": list("cccciic")}, {"correction": copied})
    [(layer, figures)] = score([GOLD], [guess])["layers"].items()
    assert (layer, figures["precision"], figures["recall"]) == ("tag", 50, 50)


def test_overlapping_corrections_are_refused():
    gold = Sentence(["teh", "cat"], spans={"correction": [Span(0, 1, "the"), Span(0, 2, "the cart")]})
    with pytest.raises(NeuralseqError, match="'the cart' and 'the' overlap"):
        score([gold], [gold])
