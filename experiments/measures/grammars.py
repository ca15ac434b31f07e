"""Measurements of `pcfg`: its coarse-to-fine pruning, and its speed beside NLTK's parser."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import neuralseq
from neuralseq import Model
from neuralseq.errors import DataError

from ..processes import Row

_STEP = 6  # Exhaustive search is slow, so only one sentence in this many is parsed.
_WARM_UP = 5
_LENGTHS = (8, 12, 16)  # The lengths of the sentences on which NLTK is timed.


def pruning(run: Path, trees: Path) -> Iterator[Row]:
    """Yield the speed and the F1 of the grammar in `run` on some of `trees`, without and with pruning."""
    gold = neuralseq.read(trees)[::_STEP]
    for search, options in (("Exhaustive", {"pruning": 0}), ("Pruned", {})):
        model = neuralseq.load(run, **options)
        model.predict(gold[:_WARM_UP])  # Load the compiled kernels before anything is timed.
        started = time.process_time()
        predicted = model.predict(gold)
        seconds = time.process_time() - started
        scores = neuralseq.score(gold, predicted, target="tree")["layers"]["tree"]
        yield {
            "Search": search,
            "Sentences per second": f"{len(gold) / seconds:.1f}",
            "F1, up to 40 words": f"{scores['up_to_40']['f1']:.2f}",
            "F1, all lengths": f"{scores['f1']:.2f}",
        }


def cky_beside_nltk(trees: Path) -> Iterator[Row]:
    """Yield the times of our CKY parser and of NLTK's `ViterbiParser`, with one treebank grammar.

    NLTK cannot parse out-of-vocabulary words, so the sentences come from the treebank `trees` itself.
    """
    corpus = neuralseq.read(trees)
    plain = {"parents": 0, "tag_parents": 0, "siblings": 1, "smoothing": 0}
    model = neuralseq.constituency.PCFG.fit(
        corpus, ["pos", "tree"], [], grammar=None, max_length=150, **plain
    )
    peer = _nltk_parser(model)
    model.parses(corpus[:1], 1)  # Load the compiled kernels before anything is timed.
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
            "neuralseq": f"{1000 * our_seconds:.1f} ms",
            "Ratio": f"{peer_seconds / our_seconds:,.0f}×",
        }


def _nltk_parser(model: Model) -> Any:
    """Return an NLTK `ViterbiParser` with the grammar of a `pcfg` model."""
    import nltk

    from neuralseq.constituency.pcfg.grammar import Word

    rules = [
        nltk.ProbabilisticProduction(
            nltk.Nonterminal(parent),
            [child.text if isinstance(child, Word) else nltk.Nonterminal(child) for child in children],
            prob=probability,
        )
        for parent, children, probability in model.grammar.rules
    ]
    return nltk.ViterbiParser(nltk.PCFG(nltk.Nonterminal(model.grammar.start), rules), max_time=None)
