import random

import pytest

from neuralseq import Sentence
from neuralseq.formats.splits import hold_out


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
