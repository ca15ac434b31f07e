from pathlib import Path

import pytest

from neuralseq import NeuralseqError, Sentence, compare, evaluate, read, score, stream, write, write_report
from neuralseq.tagging.metrics import Accuracy

GOLD = [Sentence(["Ada", "left", "Rome"], {"tag": ["B-PER", "O", "B-LOC"], "pos": ["N", "V", "N"]})]
GUESS = [Sentence(GOLD[0].tokens, {"tag": ["B-PER", "O", "O"], "pos": ["N", "V", "V"]})]
SHORT_OF_RELATIONS = Sentence(["Ada", "left"], heads=[2, 0], relations=["root"])


def test_gold_comes_first(tmp_path):
    figures = score(GOLD, GUESS)["layers"]["tag"]
    assert (figures["precision"], figures["recall"]) == (100, 50)
    result = compare(GOLD, GUESS, GOLD, samples=5)["layers"]["tag"]
    assert (result["first"], result["second"]) == pytest.approx((200 / 3, 100))
    write_report(tmp_path / "r.html", GOLD, GUESS)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<dt>recall</dt><dd>50.00</dd>" in page
    assert "missed" in page
    assert "spurious" not in page


def test_a_target_is_one_name_or_several():
    assert list(score(GOLD, GUESS, target="pos")["layers"]) == ["pos"]
    assert list(score(GOLD, GUESS, target=("pos", "tag"))["layers"]) == ["pos", "tag"]


def test_streamed_and_handmade_sentences_score_as_those_that_were_read(tmp_path):
    paths = tmp_path / "gold.conll", tmp_path / "guess.conll"
    for sentences, path in zip((GOLD, GUESS), paths, strict=True):
        write(sentences, path)
    assert score(*map(stream, paths)) == score(GOLD, GUESS) == score(*map(read, paths))
    assert not GOLD[0].spans


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: score("gold.txt", GUESS), "gold: expected sentences, got 'gold.txt'; neuralseq.read"),
        (lambda: compare(GOLD, GUESS, Path("b.txt")), "second: expected sentences"),
        (lambda: write_report("r.html", GOLD, GUESS[0]), "predicted: expected sentences, got one sentence"),
        (lambda: score(GOLD, [["B-PER", "O", "O"]]), r"predicted\[0\]: expected a Sentence, got list"),
        (lambda: score(GOLD, None), "predicted: expected sentences, got NoneType"),
        (lambda: score(GOLD, GUESS, target="tags"), "no layer 'tags'.*did you mean 'tag'"),
        (lambda: score(GOLD, GUESS, target=1), "target: expected the name of a layer"),
        (lambda: evaluate("runs/ner", GOLD), "model: expected a Model"),
        (lambda: compare(GOLD, GUESS, GOLD, seed=-1), "a seed of at least 0, got -1"),
        (lambda: compare(GOLD, GUESS, GOLD, samples=1e3), "as a whole number, got 1000.0"),
        (lambda: score([SHORT_OF_RELATIONS], [SHORT_OF_RELATIONS]), "2 tokens, but 1 labels"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(NeuralseqError, match=message):
        call()


def test_a_metric_whose_lowest_score_is_best_is_refused():
    class ErrorRate(Accuracy):
        higher_is_better = False

    with pytest.raises(ValueError, match=r"ErrorRate.*negate"):
        ErrorRate("tag", None)
