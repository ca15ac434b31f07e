"""fastText models that gensim writes are read as gensim reads them."""

import gzip
import struct

import numpy as np
import pytest

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.formats import fasttext
from neuralseq.formats.vectors import read_vectors
from neuralseq.nn.embedders.vectors import VectorEmbedder

pytestmark = pytest.mark.slow

WORDS = ["the", "walking", "talking", "walked", "café", "ภาษาไทย", "a", "bananas", "stalked", "stalks"]


def write_model(path, **settings):
    """Write a model with random weights, and return the vectors that gensim reads from it."""
    from gensim.models.fasttext import FastText, load_facebook_vectors, save_facebook_model

    model = FastText(vector_size=6, min_count=1, **{"bucket": 1000, "min_n": 3, "max_n": 4} | settings)
    model.build_vocab([WORDS[:end] for end in range(1, len(WORDS) + 1)])
    save_facebook_model(model, str(path))
    return load_facebook_vectors(str(path))


@pytest.mark.parametrize("settings", [{}, {"min_n": 1, "max_n": 6}, {"bucket": 0, "max_n": 0}])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_words_have_the_vectors_that_gensim_gives(tmp_path, monkeypatch, settings, pack):
    expected = write_model(path := tmp_path / "model.bin", **settings)
    path.write_bytes(pack(path.read_bytes()))
    monkeypatch.setattr(fasttext, "_BLOCK_BYTES", 7 * 24)
    words, vectors = read_vectors(path)
    assert words[: len(WORDS)] == WORDS
    assert all(map(fasttext.is_ngram, words[len(WORDS) :]))
    np.testing.assert_allclose(vectors[: len(WORDS)], expected[WORDS], atol=1e-6)


def test_unseen_words_get_the_mean_of_their_ngrams(tmp_path):
    expected = write_model(path := tmp_path / "model.bin")
    embedder = VectorEmbedder(**VectorEmbedder.survey([Sentence(["the"])], path=path))
    words = ["talked", "the", "stalking", "bananananas"]
    found = embedder.look_up(["zzz", *words, ""]).numpy()
    np.testing.assert_allclose(found[1:-1], expected[words] / expected.vectors.std(), atol=5e-3)
    assert not found[[0, -1]].any()
    assert not embedder.look_up(["zzz"]).any()


def test_a_budget_keeps_frequent_and_wanted_words_and_shared_ngrams(tmp_path):
    expected = write_model(path := tmp_path / "model.bin")
    words, vectors = read_vectors(path, megabytes=6.5 * 28e-6, wanted={"stalks"})
    assert words[:4] == ["the", "walking", "talking", "stalks"]
    assert [word[1:] for word in words[4:]] == ["alk", "lki", "kin"]
    np.testing.assert_allclose(vectors[:4], expected[words[:4]], atol=1e-6)


def put(data, offset, layout, value):
    return data[:offset] + struct.pack(layout, value) + data[offset + struct.calcsize(layout) :]


DAMAGE = [
    (lambda data: data[:100], "cut short"),
    (lambda data: data[:5000], "cut short"),
    (lambda data: put(data, 4, "<i", 13), "unknown version 13"),
    (lambda data: put(data, 8, "<i", -1), "header .* is damaged"),
    (lambda data: put(data, 40, "<i", 2**31 - 1), "does not have the shape"),
    (lambda data: put(data, 84, "<q", 5), "quantised"),
    (lambda data: data[:92] + b"x" * 30_000, "word 1: it has no end"),
    (lambda data: data[:1000] + b"\xff" * 8 + data[1008:], r"vector \d+: a value is not finite"),
]


@pytest.mark.parametrize(("damage", "message"), DAMAGE, ids=[message for _, message in DAMAGE])
def test_a_damaged_model_is_refused(tmp_path, damage, message):
    write_model(path := tmp_path / "model.bin")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(DataError, match=f"model.bin.*{message}"):
        read_vectors(path)
