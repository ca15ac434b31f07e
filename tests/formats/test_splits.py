import random

import pytest

from neuralseq import Sentence
from neuralseq.config import DataConfig
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.splits import hold_out, load_splits, make_folds


def corpus(sizes):
    return [Sentence([f"{d}.{n}"], document=str(d)) for d, size in enumerate(sizes) for n in range(size)]


@pytest.mark.parametrize("seed", range(10))
def test_whole_documents_are_held_out_in_about_the_share_asked_for(seed):
    generator = random.Random(seed)
    sentences = corpus([300, *(generator.randint(1, 12) for _ in range(100))])
    train, dev = hold_out(sentences, 0.1, seed, by_document=True)
    assert {s.document for s in train}.isdisjoint(s.document for s in dev)
    assert sorted(s.tokens for s in train + dev) == sorted(s.tokens for s in sentences)
    assert len(dev) == pytest.approx(len(sentences) / 10, abs=6)


@pytest.mark.parametrize("sizes", [[100], [50, 50], [10] * 10, [97, 1, 1, 1]])
def test_with_few_documents_single_sentences_are_held_out(sizes):
    assert hold_out(corpus(sizes), 0.1, 1, by_document=True) == hold_out(corpus(sizes), 0.1, 1)


@pytest.mark.parametrize("seed", range(5))
def test_folds_divide_the_sentences_and_keep_documents_whole(seed):
    generator = random.Random(seed)
    sentences = corpus([generator.randint(1, 12) for _ in range(40)]) + [Sentence(["loose"])] * 9
    folds = make_folds(sentences, 5, seed, by_document=True)
    assert sorted(index for fold in folds for index in fold) == list(range(len(sentences)))
    assert sum(len({sentences[index].document for index in fold} - {None}) for fold in folds) == 40
    assert max(map(len, folds)) - min(map(len, folds)) <= 12
    assert folds != make_folds(sentences, 5, seed + 1, by_document=True)


@pytest.mark.parametrize("sizes", [[100], [25] * 4, [92, 2, 2, 2, 2]])
def test_too_few_or_too_uneven_documents_give_folds_of_sentences(sizes):
    assert list(map(len, make_folds(corpus(sizes), 5, 1, by_document=True))) == [20] * 5


def data(**values):
    unset = ("train", "dev", "test", "format", "encoding", "columns", "dataset", "name", "revision")
    return DataConfig(**dict.fromkeys(unset) | {"held_out": 0.2, "limits": {}} | values)


@pytest.mark.parametrize("has_dev", [False, True])
def test_each_sentence_is_tested_once_and_is_then_neither_train_nor_dev(file, has_dev):
    words = [f"w{number}" for number in range(20)]
    files = {"train": str(file("".join(f"{word} X\n\n" for word in words)))}
    files |= {"dev": str(file("other X\n", "dev.txt"))} if has_dev else {}
    tested = []
    for fold in (1, 2, 3):
        splits = load_splits(data(**files, folds=3, fold=fold), 1, None)
        assert splits.dev
        assert sorted(s.tokens[0] for s in splits.sentences()) == sorted(words + ["other"] * has_dev)
        tested += [sentence.tokens[0] for sentence in splits.test]
    assert sorted(tested) == sorted(words)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"fold": 1}, "needs data.folds"),
        ({"folds": 3}, "choose it with data.fold"),
        ({"folds": 1, "fold": 1}, "at least 2, got 1"),
        ({"folds": 3, "fold": 0}, "from 1 to 3, got 0"),
        ({"folds": 3, "fold": 4}, "from 1 to 3, got 4"),
        ({"folds": 3, "fold": 1, "test": "test.txt"}, "set data.test=null"),
        ({"folds": 3, "fold": 1}, "line 1: 2 sentences are too few for 3 folds"),
    ],
)
def test_impossible_folds_are_refused(file, values, message):
    with pytest.raises((ConfigError, DataError), match=message):
        load_splits(data(train=str(file("a X\n\nb Y\n")), **values), 1, None)
