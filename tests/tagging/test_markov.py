"""The HMM and TnT, against worked examples, enumeration and hmmlearn."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
import torch
from hmmlearn import hmm as hmmlearn
from numpy.testing import assert_allclose

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.formats.sample import load_sample
from neuralseq.tagging import HMM, Categorical, Gaussian, HMMTagger
from neuralseq.tagging.markov.tnt import TnT, interpolate, interpolation_weights

INDONESIAN = [
    "saya/A ingin/B makan/F ikan/D",
    "saya/A makan/C seafood/D kemaren/G",
    "dia/A ingin/B tidur/F nyenyak/E",
    "semalam/G saya/A tidur/C",
]


def tagged(*lines):
    rows = [[item.split("/") for item in line.split()] for line in lines]
    return [Sentence([word for word, _ in row], {"tag": [tag for _, tag in row]}) for row in rows]


def test_i_eat_chinese(tmp_path):
    hmm = HMM([0.7, 0.3], [[0.6, 0.4], [0.5, 0.5]], Categorical([[0.8, 0.01, 0.19], [0.1, 0.45, 0.45]]))
    neuralseq.save(HMMTagger.of(hmm, ["N", "X"], ["I", "eat", "Chinese"]), tmp_path)
    model, text = neuralseq.load(tmp_path), "I eat Chinese"
    assert model.predict([text])[0].tags["tag"] == ["N", "X", "X"]
    assert math.exp(model.log_joint(text, "NXN")) == pytest.approx(0.009576)
    assert math.exp(model.log_joint(text, "NXX")) == pytest.approx(0.02268)
    assert math.exp(model.log_likelihood(text)) == pytest.approx(0.03544794)
    with pytest.raises(NeuralseqError, match="no word 'Thai'"):
        model.predict(["I eat Thai"])
    with pytest.raises(NeuralseqError, match="3 tokens, but 2 tags"):
        model.log_joint(text, "NX")
    with pytest.raises(NeuralseqError, match="at least one sentence"):
        model.chain([])


def test_counting_with_and_without_smoothing():
    plain, smoothed = (HMMTagger.fit(tagged(*INDONESIAN), ["tag"], [], smoothing=s) for s in (0, 0.1))
    text = "dia ingin makan ikan kemaren"
    assert plain.log_joint(text, "ABCDG") == -math.inf
    assert -math.inf < smoothed.log_joint(text, "ABCDG") < 0
    # start→A 3/4, dia 1/4, →B 1/2, ingin 1, →F 1, makan 1/2, →D 1/2, ikan 1/2, →G 1/2, kemaren 1/2, →end 1/2
    assert math.exp(plain.log_joint(text, "ABFDG")) == pytest.approx(3 / 16 / 2**7)
    with pytest.raises(NeuralseqError, match="no tags are possible"):
        plain.predict(["ikan ikan"])


def random_pair(kind):
    """The same random model here and in hmmlearn, and sequences for it."""
    generator = np.random.default_rng(0)
    start, transitions = generator.dirichlet([2] * 3), generator.dirichlet([2] * 3, 3)
    if kind == "categorical":
        peer = hmmlearn.CategoricalHMM(3, init_params="", n_iter=4, tol=-1)
        peer.emissionprob_ = generator.dirichlet([2] * 5, 3)
        emissions = Categorical(peer.emissionprob_.copy())
        sequences = [generator.integers(5, size=n) for n in (1, 9, 30, 17)]
    else:
        peer = hmmlearn.GaussianHMM(
            3, "full", covars_prior=0, covars_weight=0, init_params="", n_iter=4, tol=-1
        )
        roots = generator.normal(size=(3, 2, 2))
        peer.means_, peer.covars_ = means, covariances = (
            generator.normal(size=(3, 2)),
            roots @ roots.transpose(0, 2, 1) + np.eye(2),
        )
        emissions = Gaussian(means.copy(), covariances.copy(), ridge=0)
        sequences = [2 * generator.normal(size=(n, 2)) for n in (1, 9, 30, 17)]
    peer.startprob_, peer.transmat_ = start.copy(), transitions.copy()
    return HMM(start, transitions, emissions), peer, sequences


@pytest.mark.parametrize("kind", ["categorical", "gaussian"])
def test_inference_and_baum_welch_equal_hmmlearn(kind):
    ours, peer, sequences = random_pair(kind)
    columns, chain = [sequence.reshape(len(sequence), -1) for sequence in sequences], ours.chain(sequences)
    for row, observations in enumerate(columns):
        best_score, best = peer.decode(observations)
        assert chain.log_partition[row].item() == pytest.approx(peer.score(observations))
        assert chain.argmax[row, : len(best)].tolist() == best.tolist()
        assert ours.log_joint(sequences[row], best) == pytest.approx(best_score)
        assert_allclose(chain.marginals[row, : len(best)], peer.predict_proba(observations), atol=1e-9)

    trained, history = ours.baum_welch(sequences, 4)
    peer.fit(np.concatenate(columns), [len(column) for column in columns])
    assert history == pytest.approx(list(peer.monitor_.history))
    assert_allclose(trained.start, peer.startprob_, atol=1e-8)
    assert_allclose(trained.transitions, peer.transmat_, atol=1e-8)
    if kind == "categorical":
        assert_allclose(trained.emissions.probabilities, peer.emissionprob_, atol=1e-8)
    else:
        assert_allclose(trained.emissions.covariances, peer.covars_, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_baum_welch_never_lowers_the_likelihood(seed):
    generator = np.random.default_rng(seed)
    onward = generator.dirichlet([1] * 5, 4)
    model = HMM(
        generator.dirichlet([1] * 4),
        onward[:, :4],
        Categorical(generator.dirichlet([1] * 6, 4)),
        onward[:, 4],
    )
    _, history = model.baum_welch([generator.integers(5, size=n) for n in range(12)], 25)
    assert all(after >= before - 1e-9 for before, after in itertools.pairwise(history))
    assert history[-1] > history[0] + 1


@pytest.mark.slow
def test_unlabelled_text_becomes_likelier_and_new_words_stay_taggable(train, tmp_path):
    text = [Sentence(sentence.tokens) for sentence in load_sample("test")]
    neuralseq.write(text, tmp_path / "text.txt")
    train(tmp_path / "counted", "model=hmm", "target=upos")
    scores = train(tmp_path / "em", "model=hmm", "target=upos", f"model.unlabelled={tmp_path}/text.txt")
    before, after = (
        sum(map(neuralseq.load(tmp_path / name).log_likelihood, text)) for name in ("counted", "em")
    )
    assert after > before + 10
    assert scores["dev"]["score"] > 80


def test_samples_come_as_often_as_their_likelihood():
    model = HMMTagger.fit(tagged("a/X b/Y", "a/Y", "b/X a/X"), ["tag"], [], smoothing=0)
    counts = Counter(" ".join(sentence.tokens) for sentence in model.sample(3000, seed=0))
    for text in ("a", "b", "a b", "b b", "a a b"):
        assert counts[text] / 3000 == pytest.approx(math.exp(model.log_likelihood(text)), abs=0.025)


def test_sensor_readings_train_from_a_file(train, tmp_path):
    emissions = Gaussian([[0, 0], [3, -3]], [[[1, 0.5], [0.5, 1]], [[0.2, 0], [0, 0.2]]])
    source = HMMTagger.of(HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], emissions), ["REST", "WALK"])
    neuralseq.write(source.sample(40, seed=0, length=50), tmp_path / "readings.tsv")
    metrics = train(
        tmp_path / "run", "model=hmm", "model.emissions=gaussian", f"data.train={tmp_path}/readings.tsv"
    )
    assert metrics["dev"]["score"] > 98
    model = neuralseq.load(tmp_path / "run")
    assert_allclose(model.hmm.emissions.covariances, emissions.covariances, atol=0.15)
    with pytest.raises(NeuralseqError, match="expected 2 numbers joined by ';', got '1;2;3'"):
        model.predict([["1;2;3"]])


def test_tables_that_are_no_distributions_are_refused():
    with pytest.raises(ValueError, match=r"the transitions to be probabilities .* \[1\.0, 0\.75\]"):
        HMM([1, 0], [[1, 0], [0.5, 0.25]], Categorical([[1], [1]]))
    with pytest.raises(ValueError, match=r"start of shape \[2\], got \[3\]"):
        HMM([1, 0, 0], [[1, 0], [0, 1]], Categorical([[1], [1]]))


@pytest.mark.parametrize("sequence", [[0, 2], [-1], [0.5], [[0], [1]]])
def test_observations_that_are_no_symbols_are_refused(sequence):
    with pytest.raises(ValueError, match="whole numbers from 0 to 1"):
        HMM([1], [[1]], Categorical([[0.5, 0.5]])).chain([sequence])


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_reading_that_is_not_finite_is_refused(value):
    with pytest.raises(NeuralseqError, match="finite numbers"):
        HMM([1], [[1]], Gaussian([[0]], [[[1]]])).chain([[[0.0], [value]]])


def test_an_empty_sequence_may_come_first():
    chain = HMM([1], [[1]], Categorical([[0.25, 0.75]])).chain([[], [0, 1]])
    assert chain.log_partition.exp().tolist() == pytest.approx([1, 0.25 * 0.75])


def test_a_gaussians_ridge_is_saved(tmp_path):
    neuralseq.save(HMMTagger.of(HMM([1], [[1]], Gaussian([[0]], [[[1]]], ridge=0.5)), ["A"]), tmp_path)
    trained = neuralseq.load(tmp_path).baum_welch([["1", "3"]], 1)
    assert trained.hmm.emissions.covariances.item() == pytest.approx(1 + 0.5)


def test_deleted_interpolation_by_hand():
    trigrams = torch.zeros(3, 3, 3, dtype=torch.float64)
    trigrams[0, 1, 2] = 4  # Trigram 3/3, bigram 3/7, unigram 3/10.
    trigrams[1, 1, 0] = 3  # Trigram 2/2, bigram 3/7, unigram 4/10.
    trigrams[2, 1, 0] = 1  # Trigram 0, bigram 3/7, unigram 4/10.
    trigrams[2, 2, 0] = 1  # Trigram 0, bigram 0, unigram 4/10.
    trigrams[0, 0, 1] = 2  # Trigram 1/1, bigram 1/1: the shorter wins a tie.
    assert interpolation_weights(trigrams).tolist() == pytest.approx([1 / 11, 3 / 11, 7 / 11])
    assert_allclose(interpolate(trigrams).sum(2), 1)


@pytest.mark.parametrize("text", ["run", "they run fast", "fast new run they"])
def test_tnt_equals_enumeration(text, tmp_path):
    corpus = tagged(
        "they/N run/V fast/A", "fast/A run/N", "run/V", "they/N fast/V", "run/N they/N run/V fast/A"
    )
    neuralseq.save(TnT.fit(corpus * 2, ["tag"], [], candidates=3, smoothing=0.5), tmp_path)
    model, words = neuralseq.load(tmp_path, k_best=100), text.split()
    trigrams = interpolate(model.weights()["trigram_counts"].double())
    prior = model.weights()["word_tag_counts"].sum(0)
    weights = {}
    for path in itertools.product(range(3), repeat=len(words)):
        padded = (3, 3, *path, 3)
        weights[tuple("ANV"[tag] for tag in path)] = float(
            math.prod(trigrams[padded[i : i + 3]] for i in range(len(path) + 1))
            * math.prod(
                model._tag_probabilities([w])[0, tag] / prior[tag] for w, tag in zip(words, path, strict=True)
            )
        )
    expected = {path: weight / sum(weights.values()) for path, weight in weights.items() if weight}
    [sentence] = model.predict([text])
    assert {tuple(tags): probability for tags, probability in sentence.k_best["tag"]} == pytest.approx(
        expected, rel=1e-3
    )
    best = max(expected, key=expected.get)
    assert tuple(sentence.tags["tag"]) == best
    marginals = [sum(p for path, p in expected.items() if path[i] == tag) for i, tag in enumerate(best)]
    assert sentence.confidences["tag"] == pytest.approx(marginals, rel=1e-3)
