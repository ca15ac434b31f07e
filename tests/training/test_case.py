from collections import Counter
from itertools import product
from pathlib import Path

import pytest

import neuralseq
from neuralseq import Sentence
from neuralseq.corpus.casing import CAPITALS, LOWER, MIXED, casing_of, in_capitals, in_lower_case
from neuralseq.errors import ConfigError
from neuralseq.morphology.scripts import CASINGS
from neuralseq.nn.network import Network
from neuralseq.training.loaders import PackedExamples, training_loader

MODELS = Path(__file__).parents[1] / "compatibility" / "format-1"
WORDS = ["".join(letters) for letters in product("abcdef", repeat=3)]


def lemmatizer(corpus):
    return Network.for_corpus(
        corpus,
        embedders=[{"name": "word", "size": 4, "dropout": 0.0}],
        encoder={"name": "none"},
        heads=[{"name": "lemma", "layer": "lemma"}],
        embedder_dropout=0.0,
        input_dropout=0.0,
        output_dropout=0.0,
    )


def epoch_of(examples, epoch, seed=1, rank=0, processes=1):
    loader = training_loader(examples, 40, seed, rank, processes)
    loader.sampler.set_epoch(epoch)
    return [sentence.tokens[0] for batch in loader for sentence in batch.sentences]


def test_a_share_is_recased_anew_in_each_epoch_from_the_seed_alone():
    corpus = [Sentence([word.title()], {"lemma": [word]}) for word in WORDS]
    plain, examples = (PackedExamples(lemmatizer(corpus), corpus, share) for share in (0.0, 0.4))
    later, first = epoch_of(examples, 3), epoch_of(examples, 0)
    assert [word.title() for word in first] == epoch_of(plain, 0)
    counts = Counter((word.islower(), word.isupper()) for word in first + later)
    assert [counts[True, False] / 432, counts[False, True] / 432] == pytest.approx([0.2, 0.2], abs=0.06)
    assert set(first) != set(later) != set(epoch_of(examples, 3, seed=2))
    assert epoch_of(examples, 3) == later
    assert sorted(word for rank in (0, 1) for word in epoch_of(examples, 3, 1, rank, 2)) == sorted(later)


def test_a_recased_word_still_learns_its_own_lemma():
    corpus = [Sentence(["Paris"], {"lemma": ["Paris"]})]
    casings = PackedExamples(lemmatizer(corpus), corpus, 0.5)[[0, 1, 2]].gold[0]["casings"]
    suited = [[casing for casing, suits in zip(CASINGS, row, strict=True) if suits] for row in casings]
    assert suited == [["title", "copy"], ["title"], ["title"]]


def test_an_error_detector_is_refused():
    with pytest.raises(ConfigError, match="cannot train an error detector"):
        PackedExamples(neuralseq.load(MODELS / "error_detector"), [], 0.1)


def test_letters_that_change_length():
    assert [in_capitals("Straße"), in_capitals("ß"), in_lower_case("İzmir")] == ["STRASSE", "ß", "izmir"]


def test_the_casing_of_a_text():
    titles, chinese = [word.title() for word in WORDS], list(map(chr, range(0x4E00, 0x5000)))
    assert casing_of([*WORDS, "-LRB-"]) == LOWER
    assert casing_of(map(str.upper, WORDS)) == CAPITALS
    assert casing_of(WORDS + titles[:30]) == MIXED
    assert casing_of(WORDS[:50]) is casing_of(WORDS + chinese) is None


@pytest.mark.parametrize(
    ("recase", "is_augmented", "warnings"),
    [(str, False, 0), (str.lower, False, 1), (str.upper, False, 1), (str.lower, True, 0)],
)
def test_a_model_warns_once_about_a_large_input_in_another_case(recase, is_augmented, warnings, caplog):
    model = neuralseq.load(MODELS / "hmm")
    model.description["case_augmented"] = is_augmented
    text = [list(map(recase, sentence.tokens)) for sentence in neuralseq.load_sample("train")]
    model.predict(text[:2])
    assert not caplog.records
    model.predict(text)
    model.predict(text)
    assert caplog.text.count("the model was trained on text in mixed case") == warnings
