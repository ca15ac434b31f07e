"""Time CYK beside NLTK's ViterbiParser on one treebank grammar: `python experiments/cyk_speed.py TREES`."""

import argparse
import math
import time

import nltk

import neuralseq
from neuralseq.constituency.grammar import Word
from neuralseq.constituency.pcfg import PCFG


def for_nltk(model: PCFG) -> nltk.PCFG:
    rules = [
        nltk.ProbabilisticProduction(
            nltk.Nonterminal(parent),
            [child.text if isinstance(child, Word) else nltk.Nonterminal(child) for child in children],
            prob=probability,
        )
        for parent, children, probability in model.grammar.rules
    ]
    return nltk.PCFG(nltk.Nonterminal(model.grammar.start), rules)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trees", help="the treebank to count the grammar from")
    parser.add_argument("--lengths", type=int, nargs="+", default=[8, 12, 16], help="a sentence of each")
    arguments = parser.parse_args()
    corpus = neuralseq.read(arguments.trees)
    plain = {"parents": 0, "tag_parents": 0, "siblings": 1, "smoothing": 0}
    model = PCFG.fit(corpus, ["pos", "tree"], [], grammar=None, max_length=150, **plain)
    # NLTK knows no new words, so the sentences come from the treebank itself.
    peer = nltk.ViterbiParser(for_nltk(model), max_time=None)
    model.parses(corpus[:1], 1)  # Loads the compiled kernels.
    print(f"{len(model.grammar.rules):,} rules\n| Words | NLTK | Ours | Ratio |\n|---|---|---|---|")
    for length in arguments.lengths:
        tokens = next(sentence.tokens for sentence in corpus if len(sentence) == length)
        started = time.perf_counter()
        theirs = next(peer.parse(tokens))
        halfway = time.perf_counter()
        [[(_, score)]] = model.parses([tokens], 1)
        peer_seconds, our_seconds = halfway - started, time.perf_counter() - halfway
        if not math.isclose(score, math.log(theirs.prob()), rel_tol=1e-6):
            raise SystemExit(f"the best trees' probabilities differ on {tokens}")
        ratio = peer_seconds / our_seconds
        print(f"| {length} | {peer_seconds:.1f} s | {1000 * our_seconds:.1f} ms | {ratio:,.0f}× |")


if __name__ == "__main__":
    main()
