"""CYK beside NLTK's ViterbiParser, on one treebank grammar."""

import math
import time
from collections.abc import Iterator
from pathlib import Path

import nltk

import neuralseq
from neuralseq.constituency.pcfg.grammar import Word
from neuralseq.constituency.pcfg.parser import PCFG
from neuralseq.errors import DataError

from ..rows import Row

_LENGTHS = (8, 12, 16)


def beside_nltk(trees: Path) -> Iterator[Row]:
    corpus = neuralseq.read(trees)
    plain = {"parents": 0, "tag_parents": 0, "siblings": 1, "smoothing": 0}
    model = PCFG.fit(corpus, ["pos", "tree"], [], grammar=None, max_length=150, **plain)
    # NLTK knows no new words, so the sentences come from the treebank itself.
    peer = nltk.ViterbiParser(_for_nltk(model), max_time=None)
    model.parses(corpus[:1], 1)  # Loads the compiled kernels.
    for length in _LENGTHS:
        tokens = next((sentence.tokens for sentence in corpus if len(sentence) == length), None)
        if tokens is None:
            raise DataError(f"{trees} has no sentence of {length} words")
        started = time.perf_counter()
        theirs = next(peer.parse(tokens))
        halfway = time.perf_counter()
        [[(_, score)]] = model.parses([tokens], 1)
        peer_seconds, our_seconds = halfway - started, time.perf_counter() - halfway
        if not math.isclose(score, math.log(theirs.prob()), rel_tol=1e-6):
            raise AssertionError(f"the best trees' probabilities differ on {tokens}")
        yield {
            "Words": str(length),
            "NLTK": f"{peer_seconds:.1f} s",
            "Ours": f"{1000 * our_seconds:.1f} ms",
            "Ratio": f"{peer_seconds / our_seconds:,.0f}×",
        }


def _for_nltk(model: PCFG) -> nltk.PCFG:
    rules = [
        nltk.ProbabilisticProduction(
            nltk.Nonterminal(parent),
            [child.text if isinstance(child, Word) else nltk.Nonterminal(child) for child in children],
            prob=probability,
        )
        for parent, children, probability in model.grammar.rules
    ]
    return nltk.PCFG(nltk.Nonterminal(model.grammar.start), rules)
