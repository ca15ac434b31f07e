"""The scores of features and lemmas, on worked examples."""

import pytest

import neuralseq
from neuralseq import Sentence
from neuralseq.evaluation.terminal import describe
from neuralseq.morphology.metrics import BundleAccuracy, FeatureScores, LemmaAccuracy


def sentence_of(layer, tags):
    return Sentence(["a", "b", "c", "_", "?"][: len(tags)], {layer: tags})


def scores_of(layer, gold, predicted):
    return neuralseq.score([sentence_of(layer, gold)], [sentence_of(layer, predicted)], vocabulary={"a"})


def test_features_are_scored_as_bundles_and_one_by_one():
    gold = ["Number=Sing|Case=Nom", "Case=Acc|Number=Plur", "_", "Case=Nom", "?"]
    predicted = ["Case=Nom|Number=Sing", "Case=Nom|Number=Plur", "Mood=Ind", "junk", "Case=Nom"]
    scores = scores_of("feats", gold, predicted)
    figures = scores["layers"]["feats"]
    assert scores["score"] == figures["accuracy"] == 25
    assert (figures["known_accuracy"], figures["unknown_accuracy"], figures["tokens"]) == (100, 0, 4)
    counts = {
        name: (row["correct"], row["predicted"], row["gold"]) for name, row in figures["labels"].items()
    }
    assert counts == {"Case": (1, 2, 3), "Mood": (0, 1, 0), "Number": (2, 2, 2)}
    assert figures["f1"] == 60
    assert "Number" in describe(scores)
    outcomes = BundleAccuracy("feats").outcomes(sentence_of("feats", predicted), sentence_of("feats", gold))
    assert [outcome.kind for outcome in outcomes] == ["correct", "type", "type", "type"]


@pytest.mark.parametrize("tags", [["NOUN", "="], ["Case=Nom", "NOUN"], ["_", "?"]])
def test_other_tags_are_not_taken_for_features(tags):
    assert "labels" not in scores_of("xpos", tags, tags)["layers"]["xpos"]


def test_unknown_gold_lemmas_are_not_counted():
    gold, predicted = ["a", "_", "?", "_", "?"], ["a", "b", "c", "_", "!"]
    figures = scores_of("lemma", gold, predicted)["layers"]["lemma"]
    assert (figures["tokens"], figures["accuracy"]) == (3, pytest.approx(200 / 3))
    metric = LemmaAccuracy("lemma")
    outcomes = metric.outcomes(sentence_of("lemma", predicted), sentence_of("lemma", gold))
    assert [outcome.kind for outcome in outcomes] == ["correct", "correct", "type"]
    assert not metric.labels_are_classes


def test_a_predicted_feature_that_the_data_lacks_counts_against_precision():
    metric = FeatureScores("feats", ["Case"])
    metric.update([sentence_of("feats", ["Case=Nom|Mood=Ind"])], [sentence_of("feats", ["Case=Nom"])])
    figures = metric.compute()
    assert (figures["precision"], figures["labels"]["Case"]["precision"]) == (50, 100)


def test_features_count_only_aligned_words_and_their_f1_is_no_total_of_bundles(tmp_path):
    gold, predicted = [sentence_of("feats", ["A=a"] * 3)], [Sentence(["ab", "c"], {"feats": ["A=a"] * 2})]
    assert "only the 1 aligned words" in describe(neuralseq.score(gold, predicted))
    neuralseq.write_report(tmp_path / "page.html", gold, gold)
    assert "<td>all</td>" not in (tmp_path / "page.html").read_text("utf-8")
