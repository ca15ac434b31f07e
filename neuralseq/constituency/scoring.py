"""Using a trained recursive parser on trees that are given."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from neuralseq.constituency.forest import Forest
from neuralseq.constituency.head import binary_phrases
from neuralseq.constituency.pcfg import PCFG
from neuralseq.constituency.recursive import RecursiveParser
from neuralseq.corpus.sentence import PRETERMINALS, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import UNTAGGED, Tree
from neuralseq.errors import ConfigError
from neuralseq.model import Input, Model
from neuralseq.nn.network import Network


@torch.no_grad()
def score_trees(model: Model, trees: Sequence[Tree]) -> list[float]:
    """Each tree's score: that of its inner nodes, and the log-probability of every node's labels.

    A chain of labels that training never had is scored as the least likely one.
    """
    scores = [0.0] * len(trees)
    for head, forest, ends, planted in _plant(model, trees):
        for index, nodes, chains in planted:
            labels = head.classify(forest, head.read(forest, ends, nodes), nodes).log_softmax(1)
            numbers = [head.labels.find(chain, is_root=place == 0) for place, chain in enumerate(chains)]
            total = sum(
                row[row.isfinite()].min() if n is None else row[n]
                for row, n in zip(labels, numbers, strict=True)
            )
            inner = [node for node in nodes if forest.children[node]]
            scores[index] = float(total + (head.score(forest, ends, inner).sum() if inner else 0))
    return scores


@torch.no_grad()
def phrase_vectors(model: Model, trees: Sequence[Tree]) -> list[dict[Span, Tensor]]:
    """For each tree, the composed vector of every node. Those of one unary chain share theirs."""
    results: list[dict[Span, Tensor]] = [{} for _ in trees]
    for _, forest, _, planted in _plant(model, trees):
        for index, nodes, _ in planted:
            offset = forest.spans[nodes[0]][0]
            vectors = dict(zip((forest.spans[node] for node in nodes), forest.vectors(nodes), strict=True))
            results[index] = {n: vectors[offset + n.start, offset + n.end] for n in trees[index].nodes}
    return results


def rerank(
    model: Model, grammar: Model, inputs: Iterable[Input], *, k: int = 20, grammar_weight: float = 0.3
) -> list[Sentence]:
    """The best of a PCFG's `k` best trees, by the model's score plus the PCFG's times `grammar_weight`."""
    if not isinstance(grammar, PCFG):
        raise ConfigError("expected a pcfg model to give the candidate trees")
    sentences = list(grammar.prepare_all(inputs))
    for sentence, parses in zip(sentences, grammar.parses(sentences, k), strict=True):
        scores = score_trees(model, [tree for tree, _ in parses])
        totals = {
            tree: score + grammar_weight * prior for (tree, prior), score in zip(parses, scores, strict=True)
        }
        grammar.write(sentence, max(totals, key=totals.__getitem__, default=None))
    return sentences


_Planted = tuple[
    int, list[int], list[tuple[str, ...]]
]  # A tree's place in the input, its nodes, their labels.


def _plant(
    model: Model, trees: Sequence[Tree]
) -> Iterator[tuple[RecursiveParser, Forest, Tensor, list[_Planted]]]:
    """Forests of the trees, in batches. Trees over one input share its encoding and common nodes."""
    heads = [head for head in getattr(model, "heads", ()) if isinstance(head, RecursiveParser)]
    if not isinstance(model, Network) or not heads:
        raise ConfigError("expected a recursive model to score the trees")
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, tree in enumerate(trees):
        groups.setdefault((tree.tokens, *(tree.tags if model.features else ())), []).append(index)
    members = list(groups.values())
    firsts = [trees[indices[0]] for indices in members]
    sentences = [
        model.prepare(Sentence(list(t.tokens), {PRETERMINALS: [x or UNTAGGED for x in t.tags]}))
        for t in firsts
    ]
    for batch, states, mask in model.encode(sentences):
        forest, ends = heads[0].forest(states, mask)
        planted = []
        for row, group in enumerate(batch):
            for index in members[group]:
                binary = binary_phrases(replace(sentences[group], tree=trees[index]))
                planted.append(
                    (
                        index,
                        forest.plant(row, [node[:3] for node in binary]),
                        [node.labels for node in binary],
                    )
                )
        yield heads[0], forest, ends, planted
