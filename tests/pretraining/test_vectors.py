"""Vectors are trained on a made-up language, in which a word's ending and neighbours show its class."""

import random
import shutil

import numpy as np
import pytest
import torch
from gensim.models import KeyedVectors

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError
from neuralseq.formats.io import write
from neuralseq.formats.vectors import read_vectors
from neuralseq.nn.embedders.vectors import VectorEmbedder
from neuralseq.pretraining import vectors as pretraining
from neuralseq.pretraining.vectors import cached_vectors, train_vectors
from neuralseq.tokenizer.splitter import Splitter

pytestmark = pytest.mark.slow

STEMS = [a + b for a in "bdfgk" for b in ("al", "or", "um")]
TOWNS, VERBS = [f"{stem.title()}ville" for stem in STEMS], [f"{stem}ing" for stem in STEMS]


class Characters(Splitter):
    def words(self, texts):
        return [[(n, n + 1) for n, character in enumerate(text) if character != " "] for text in texts]


@pytest.fixture
def text(tmp_path):
    rng = random.Random(0)
    lines = [f"we live in {rng.choice(TOWNS)} since {rng.randint(1900, 1999)}" for _ in range(400)]
    lines += [f"Ada's dog keeps {rng.choice(VERBS)} very loudly" for _ in range(400)]
    rng.shuffle(lines)
    (tmp_path / "text.txt").write_text("\n".join(lines), encoding="utf-8")
    return tmp_path / "text.txt"


@pytest.fixture
def large(monkeypatch):
    """Makes `text` count as a large text."""
    monkeypatch.setattr(pretraining, "_LARGE_BYTES", 10_000)


@pytest.mark.parametrize("stages", [1, 2])
def test_seen_unseen_and_recased_words_are_nearest_to_their_class(text, cache, request, stages):
    if stages == 2:
        request.getfixturevalue("large")
    path = cached_vectors(text, Splitter(), size=16)
    assert len(list(cache.iterdir())) == stages
    assert not list(cache.rglob(".*"))
    embedder = VectorEmbedder(**VectorEmbedder.survey([Sentence(["we"])], path=path))
    towns, verbs = [*TOWNS, "Zixville", "BALVILLE"], [*VERBS, "zixing", "Baling"]
    centres = torch.stack([embedder.look_up(words).mean(0) for words in (TOWNS, VERBS)])
    similarities = torch.cosine_similarity(embedder.look_up(towns + verbs)[:, None], centres, dim=2)
    assert similarities.argmax(1).tolist() == [0] * len(towns) + [1] * len(verbs)
    assert torch.equal(*embedder.look_up(["1923", "2050"]))


@pytest.mark.usefixtures("large")
def test_the_same_text_gives_the_same_file(text, cache):
    first = cached_vectors(text, Splitter(), size=4).read_bytes()
    shutil.rmtree(cache)
    assert cached_vectors(text, Splitter(), size=4).read_bytes() == first


def test_the_cache_follows_content_and_conventions_but_not_names(text):
    path = cached_vectors(text, Splitter(), size=4)
    moved = text.rename(text.with_name("moved.txt"))
    assert cached_vectors([moved], Splitter({"irrelevant"}), size=4) == path
    assert cached_vectors(moved, Splitter({"'s"}), size=4) != path
    moved.write_text(moved.read_text() + " more")
    assert cached_vectors(moved, Splitter(), size=4) != path


@pytest.mark.usefixtures("large")
def test_corpora_share_the_general_stage_unless_their_words_differ(text, cache):
    labelled = [Sentence(["New Town", " ", "New Town"])]
    whole, _ = read_vectors(cached_vectors(text, Splitter(), labelled, size=4))
    split, _ = read_vectors(cached_vectors(text, Splitter({"'s"}), size=4))
    assert len(list(cache.glob("general-*"))) == 1
    assert {"Ada's", "new_town"} <= set(whole) - set(split)
    characters, _ = read_vectors(cached_vectors(text, Characters(), size=4))
    assert len(list(cache.glob("general-*"))) == 2
    assert "dog" not in characters


@pytest.mark.parametrize("name", ["out.vec", "out.bin", "out.vec.gz"])
def test_saved_vectors_are_read_by_gensim_and_by_the_embedder(text, tmp_path, name):
    train_vectors(text, out := tmp_path / name, size=4)
    words, vectors = read_vectors(cached_vectors(text, Splitter(), size=4))
    theirs = KeyedVectors.load_word2vec_format(out, binary=name.endswith("bin"))
    assert theirs.index_to_key == words == read_vectors(out)[0]
    np.testing.assert_array_equal(theirs.vectors, vectors)


@pytest.mark.parametrize(("content", "message"), [(" \n", "holds no text"), ("a b c", "too little raw text")])
def test_too_little_text_is_refused(text, content, message):
    text.write_text(content)
    with pytest.raises(DataError, match=message):
        cached_vectors(text, Splitter())


def test_words_that_share_no_ngram_still_get_vectors(text):
    text.write_text("a b a b\n")
    words, vectors = read_vectors(cached_vectors(text, Splitter(), size=4))
    assert sorted(words) == ["a", "b"]
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1, rtol=1e-5)


def test_a_pipe_is_refused():
    with pytest.raises(DataError, match="is a pipe"):
        cached_vectors("-", Splitter())


def test_a_treebank_is_as_large_as_its_text(cache, large, tmp_path):
    write([Sentence(["we", "live", "in", town]) for town in TOWNS * 10], tmp_path / "text.conllu")
    assert (tmp_path / "text.conllu").stat().st_size > pretraining._LARGE_BYTES
    cached_vectors(tmp_path / "text.conllu", Splitter(), size=16)
    assert len(list(cache.iterdir())) == 1
