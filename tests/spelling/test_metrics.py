"""Correction scores match worked examples, and detection scores match scikit-learn."""

import math

import numpy as np
import pytest
from sklearn.metrics import fbeta_score, roc_auc_score

from neuralseq import Sentence, Span
from neuralseq.evaluation.scorer import score
from neuralseq.spelling.detector import best_threshold


def test_correction_by_hand():
    tokens = ["my", "siter", "go", "out", "side", "at", "ten", "."]
    gold = [Span(1, 2, "sister"), Span(2, 3, "goes"), Span(3, 5, "outside")]
    predicted = [
        Span(1, 2, "Sister"),
        Span(2, 3, "got", suggestions=(("got", 0.6), ("goes", 0.3))),
        Span(3, 5, "outside"),
        Span(6, 7, "tea"),
    ]
    sides = ([Sentence(tokens, spans={"correction": spans})] for spans in (gold, predicted))
    figures = score(*sides)["layers"]["correction"]
    expected = {
        "top1": 200 / 3,
        "top5": 100,
        "wer_before": 400 / 6,
        "wer_after": 200 / 6,
        "damaged": 100 / 3,
        "gleu": 0,
    }
    assert {key: figures[key] for key in expected} == pytest.approx(expected)


def test_gleu_counts_against_what_should_have_changed():
    tokens = list("abcdefgx")
    predicted, gold = ([Sentence(tokens, spans={"correction": spans})] for spans in ([], [Span(7, 8, "h")]))
    # Of each order's n-grams, all but the last are right, and the last is taken off once more.
    expected = math.prod((count - 2) / count for count in (8, 7, 6, 5)) ** 0.25
    assert score(gold, predicted)["layers"]["correction"]["gleu"] == pytest.approx(100 * expected)
    assert score(gold, gold)["layers"]["correction"]["gleu"] == 100


@pytest.mark.parametrize("seed", range(3))
def test_detection_equals_scikit_learn(seed):
    generator = np.random.default_rng(seed)
    probabilities = generator.integers(1, 16, 200) / 16
    wrong, flagged = generator.random(200) < probabilities / 2, probabilities > 0.6
    gold, guess = (
        Sentence(["x"] * 200, {"tag": np.where(side, "i", "c").tolist()}) for side in (wrong, flagged)
    )
    guess.confidences["tag"] = np.where(flagged, probabilities, 1 - probabilities).tolist()
    scores = score([gold], [guess])
    assert scores["score"] == pytest.approx(100 * fbeta_score(wrong, flagged, beta=0.5))
    assert scores["layers"]["tag"]["gini"] == pytest.approx(
        100 * (2 * roc_auc_score(wrong, probabilities) - 1)
    )
    best = max(fbeta_score(wrong, probabilities >= threshold, beta=0.5) for threshold in set(probabilities))
    assert fbeta_score(wrong, probabilities >= best_threshold(probabilities, wrong), beta=0.5) == best


def test_gini_leaves_out_unknown_tags():
    guess = Sentence(list("abc"), {"tag": list("iic")}, confidences={"tag": [0.9, 0.8, 0.9]})
    assert score([Sentence(list("abc"), {"tag": list("?ic")})], [guess])["layers"]["tag"]["gini"] == 100


def test_text_that_is_all_errors_is_still_scored_as_detection():
    wrong = [Sentence(["teh"], {"tag": ["i"]})]
    assert score(wrong, wrong)["layers"]["tag"]["f05"] == 100
