"""Tagging beside CRFsuite, with a usual set of features made in Python."""

from collections.abc import Iterator
from functools import partial

from neuralseq import Sentence
from neuralseq.evaluation.scorer import score

from ..peers.crfsuite import features, load, train, unrolled_features
from .bench import Bench, corpus
from .results import Comparison
from .tagging import LAYER, TEST, TRAIN, compare, load_ours, unseen_text


def tagging(bench: Bench) -> Iterator[Comparison]:
    path, rows = bench.model("crfsuite", partial(train, corpus(TRAIN), LAYER, features)), unseen_text()
    if any(features(tokens) != unrolled_features(tokens) for tokens in rows):
        raise AssertionError("the two extractors differ")
    labelled = [
        Sentence(tokens, {LAYER: tags}) for tokens, tags in zip(rows, load(path, features)(rows), strict=True)
    ]
    ours, theirs = (score(corpus(TEST), s, target=LAYER)["score"] for s in (load_ours(bench)(rows), labelled))
    note = (
        "Tagging is from token lists to labelled sentences, on the CoNLL-2003 test file, with both models "
        "loaded afresh in every round so that no cache knows the text. Both were trained on the training "
        f"file: our F1 is {ours:.2f}, and CRFsuite's {theirs:.2f}. Its time includes making 18 features a "
        "token in Python, and ours includes spans and confidences. CRFsuite can use only one CPU thread."
    )
    yield compare(bench, "CRFsuite", partial(load, path, features), target=1, rounds=7, note=note)
    note = "The same features cost CRFsuite less when their loops are written out by hand, so both are shown."
    unrolled = partial(load, path, unrolled_features)
    yield compare(bench, "CRFsuite, features unrolled", unrolled, target=1, rounds=7, note=note)
