"""The trigram model, the second-order chain and the confusion classifier, alone and in a corrector."""

import itertools
import random

import numpy as np
import pytest
import torch

import neuralseq
from neuralseq import NeuralseqError
from neuralseq.formats.counts import read_word_sets
from neuralseq.spelling import fitting, trigrams
from neuralseq.spelling.confusions import ConfusionClassifier
from neuralseq.spelling.trigrams import TrigramModel
from neuralseq.tagging.second_order import SecondOrderChain, Triples


def test_kneser_ney_on_a_worked_example():
    # The trigrams are 012 twice, 120, 201, 121 and 213. The discounts of counts 1 and 2 are 0.75 and 1.1.
    model = TrigramModel.fit([np.array([0, 1, 2, 0, 1, 2, 1, 3])], [1], 4)
    unigram = (1 + 0.1) / (5 + 0.4)  # One of the five distinct bigrams ends in 2.
    bigram = (1 - 0.75) / 2 + 0.75 * unigram  # 12 and 13 each follow one distinct word.
    assert np.exp(model.log_probs(*np.array([0, 1, 2]))) == pytest.approx((2 - 1.1) / 2 + 1.1 / 2 * bigram)
    assert np.exp(model.log_probs(*np.array([3, 1, 2]))) == pytest.approx(bigram)


@pytest.mark.parametrize("most", [10**6, 50])
def test_the_next_word_sums_to_one_with_and_without_pruning(most, monkeypatch):
    monkeypatch.setattr(trigrams, "_MAX_NGRAMS", most)
    texts = [np.random.default_rng(size).zipf(1.5, size) % 20 for size in (3000, 30)]
    model = TrigramModel.fit(texts, [3, 1], 21)
    assert len(model) <= 2 * most
    assert np.exp(model.log_probs(*np.ix_(*[range(21)] * 3))).sum(2) == pytest.approx(1, abs=1e-5)


def test_the_second_order_chain_equals_enumeration():
    torch.manual_seed(0)
    emissions, transitions, scores = torch.randn(2, 4, 5), torch.randn(2, 4, 5, 5), torch.randn(2, 4, 3, 3, 3)
    kept, lengths = torch.rand(2, 4, 5).argsort(2)[..., :3], [4, 2]
    mask = torch.arange(4) < torch.tensor(lengths)[:, None]
    chain = SecondOrderChain(emissions, transitions, Triples(kept, scores), mask)
    for row, length in enumerate(lengths):
        totals = {}
        for choice in itertools.product(range(3), repeat=length):
            path, padded = tuple(int(kept[row, t, n]) for t, n in enumerate(choice)), (0, 0, *choice)
            totals[path] = sum(
                emissions[row, t, path[t]] + scores[row, t][padded[t : t + 3]] for t in range(length)
            )
            totals[path] += sum(transitions[row, t, path[t - 1], path[t]] for t in range(1, length))
        expected = torch.zeros(4, 5)
        for path, probability in zip(totals, torch.stack(list(totals.values())).softmax(0), strict=True):
            expected[range(length), path] += probability
        assert chain.argmax[row].tolist() == [*max(totals, key=totals.get), *[-1] * (4 - length)]
        torch.testing.assert_close(chain.marginals[row], expected)


def test_the_classifier_learns_the_likelihood_ratio_and_not_the_prior():
    # Word 2 is four times as frequent as word 3. The word before it is 4 with probability 0.8, against 0.2.
    generator = np.random.default_rng(0)
    words = generator.choice([2, 3], 5000, p=[0.8, 0.2])
    text = np.zeros((len(words), 9), np.int32)
    text[:, 0], text[:, 1] = (
        np.where(generator.random(len(words)) < np.where(words == 2, 0.8, 0.2), 4, 5),
        words,
    )
    classifier = ConfusionClassifier.fit(text.ravel(), [(2, 3), (2, 6)], seed=1)
    ratios = classifier.log_ratios(np.array([[4, 3], [5, 3]]), np.broadcast_to([2, 5], (2, 2, 2)))
    assert ratios[:, 1, 0] == pytest.approx([np.log(4), -np.log(4)], abs=0.25)
    assert np.count_nonzero(ratios) == 2 * len(classifier) == 2


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """A corpus in which only a word at some distance tells each confusable pair apart."""
    folder, generator = tmp_path_factory.mktemp("context"), random.Random(0)
    lines = ["they ask us about the whether", "rain fell on about the weather", "bake a cake", "boil a lake"]
    (folder / "raw.txt").write_text("".join(generator.choice(lines) + "\n" for _ in range(1000)))
    (folder / "words.txt").write_text("the 900\na 800\ncake 50\nlake 50\nweather 30\nwhether 30\n")
    (folder / "sets.txt").write_text("whether, Weather\n")
    return folder


def trained(train, data, out, *overrides):
    train(
        out,
        "model=noisy_channel",
        f"data.train={data}/words.txt",
        f"data.unlabelled={data}/raw.txt",
        *overrides,
    )
    return out


def test_raw_text_gives_trigrams_and_new_words(train, data, tmp_path):
    model = neuralseq.load(trained(train, data, tmp_path), words=["zeppelin"])
    typed = ["bake a xake", "boil a xake", "rian", "boil a zepelin", "boil axake"]
    intended = ["bake a cake", "boil a lake", "rain", "boil a zeppelin"]
    assert [sentence.corrected for sentence in model.predict(typed)][:4] == intended
    assert model.predict(typed) == [model.predict([text])[0] for text in typed]


@pytest.mark.parametrize("is_given", [True, False])
def test_confusion_sets_are_given_or_found(train, data, tmp_path, monkeypatch, is_given):
    monkeypatch.setattr(fitting, "_MIN_CONFUSION_TOKENS", 10**9 if is_given else 0)
    (tmp_path / "errors.txt").write_text("weather->whether\n")
    source = f"model.confusion_sets={data}/sets.txt" if is_given else f"data.errors={tmp_path}/errors.txt"
    run = trained(train, data, tmp_path / "run", source)
    typed = ["they ask us about the weather", "rain fell on about the weather"]
    for weight, expected in ((0, ["weather", "weather"]), (1.5, ["whether", "weather"])):
        found = neuralseq.load(run, confusion_weight=weight).predict(typed)
        assert [sentence.corrected.split()[-1] for sentence in found] == expected


def test_a_file_of_confusion_sets(tmp_path):
    (path := tmp_path / "sets.txt").write_text("to too two\n\nmaybe, may be,\ntheir\tthere\n")
    assert read_word_sets(path) == [["to", "too", "two"], ["maybe", "may be"], ["their", "there"]]
    path.write_text("to too\nweather\n")
    with pytest.raises(NeuralseqError, match="line 2: expected two or more different words"):
        read_word_sets(path)


@pytest.mark.parametrize(
    ("setting", "message"),
    [("model.order=3", "needs running text"), ("model.edit_length=5", "an edit_length from 1 to 4")],
)
def test_a_setting_that_cannot_work_is_named(train, data, tmp_path, setting, message):
    with pytest.raises(NeuralseqError, match=message):
        train(tmp_path, "model=noisy_channel", f"data.train={data}/words.txt", setting)
