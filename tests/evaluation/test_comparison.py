from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats
from seqeval.metrics import f1_score

from neuralseq import Sentence, read
from neuralseq.corpus.span_layers import add_spans
from neuralseq.errors import DataError
from neuralseq.evaluation.comparison import compare
from neuralseq.evaluation.terminal import describe_comparison
from neuralseq.formats.sample import load_sample


def corpus(rows):
    sentences = [Sentence(["w"] * len(row), tags={"tag": list(row)}) for row in rows]
    add_spans(sentences)
    return sentences


def test_against_every_possible_sample():
    gold = [["B-A", "O"], ["B-B", "B-A"], ["B-A", "I-A"]]
    first = [["B-A", "O"], ["O", "B-C"], ["B-A", "O"]]
    second = [["B-D", "O"], ["B-B", "B-A"], ["B-A", "I-A"]]

    def gain(sample):
        before, after = (f1_score([gold[i] for i in sample], [s[i] for i in sample]) for s in (first, second))
        return 100 * (after - before)

    gains = np.array([gain(sample) for sample in product(range(3), repeat=3)])
    result = compare(corpus(gold), corpus(first), corpus(second), samples=5000)["layers"]["tag"]
    assert result["difference"] == pytest.approx(gain(range(3)))
    assert result["p_value"] == pytest.approx(2 * np.mean(gains <= 0), abs=0.03)
    assert result["interval"] == pytest.approx([gains.min(), gains.max()])  # Each is likelier than 2.5%.


def test_the_interval_is_that_of_scipy():
    hits = np.random.default_rng(0).random((2, 200, 5)) < np.array([0.7, 0.8])[:, None, None]
    first, second, gold = (corpus(np.where(side, "x", "y").tolist()) for side in (*hits, hits[0] | True))
    gains = 100 * (hits[1].mean(1) - hits[0].mean(1))
    expected = stats.bootstrap((gains,), np.mean, method="percentile", random_state=0).confidence_interval
    comparison = compare(gold, first, second, samples=4000)
    assert comparison["layers"]["tag"]["interval"] == pytest.approx(expected, abs=0.3)
    assert "p = 0.0005: new is better" in describe_comparison(comparison, "old", "new")
    assert comparison == compare(gold, first, second, samples=4000)


def test_a_system_is_no_better_than_itself_on_any_layer():
    gold, layers = load_sample("dev"), ["tag", "upos", "dependencies", "tree", "label"]
    system = [replace(sentence, label="neutral") for sentence in gold]
    results = compare(gold, system, system, target=layers, samples=20)["layers"]
    assert [result["metric"] for result in results.values()] == ["f1", "accuracy", "las", "f1", "accuracy"]
    assert all((r["interval"], r["p_value"]) == ([0, 0], 1) for r in results.values())


def test_a_system_that_lacks_a_sentence_is_refused():
    gold = corpus(["x", "y"])
    with pytest.raises(DataError, match="1 predicted sentences, but 2 gold"):
        compare(gold, gold[:1], [*gold, gold[0]])


def test_a_sentence_with_a_blank_field_is_compared(file):
    rows = (f"1\tw\tw\tX\t{xpos}\t_\t0\troot\t_\t_\n\n" for xpos in ("NN", "_"))
    gold = read(file("".join(rows), "gold.conllu"))
    assert compare(gold, gold, gold, target="xpos", samples=1)["layers"]["xpos"]["first"] == 100


def test_names_in_any_script_are_padded_to_one_width():
    gold = corpus(["x"])
    lines = describe_comparison(compare(gold, gold, gold, samples=1), "新模型", "e\u0301").splitlines()
    assert lines[1:3] == ["  新模型       100.00", "  e\u0301            100.00"]
