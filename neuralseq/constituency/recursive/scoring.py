"""Using a trained recursive parser on trees that are given."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from neuralseq.constituency.head import binary_phrases
from neuralseq.constituency.pcfg.parser import PCFG
from neuralseq.constituency.recursive.forest import Forest
from neuralseq.constituency.recursive.parser import RecursiveParser
from neuralseq.corpus.sentence import PRETERMINALS, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import UNTAGGED, Tree
from neuralseq.errors import ConfigError
from neuralseq.model import Input, Model
from neuralseq.nn.network import Network


def score_trees(model: Model, trees: Sequence[Tree]) -> list[float]:
    """How much a `recursive` model likes each tree. Scores are at most 0, and compare trees of one sentence.

    A score adds those of the inner nodes and the log-probability of every node's labels. A chain of labels
    that training never had is scored as the least likely one.
    """
    scores = [0.0] * len(trees)
    with torch.no_grad():
        for place, parser, forest, ends, nodes, chains in _plant(model, trees):
            table = parser.classify(forest, parser.read(forest, ends, nodes), nodes).log_softmax(1)
            numbers = [parser.labels.find(chain, is_root=n == 0) for n, chain in enumerate(chains)]
            labels = sum(
                row[row.isfinite()].min() if number is None else row[number]
                for row, number in zip(table, numbers, strict=True)
            )
            inner = [node for node in nodes if forest.children[node]]
            scores[place] = float(labels + (parser.score(forest, ends, inner).sum() if inner else 0))
    return scores


def phrase_vectors(model: Model, trees: Sequence[Tree]) -> list[dict[Span, Tensor]]:
    """For each tree, the vector [size] that a `recursive` model composes for each of its `nodes`.

    Nodes over the same tokens have the same vector.
    """
    results: list[dict[Span, Tensor]] = [{} for _ in trees]
    with torch.no_grad():
        for place, _, forest, _, nodes, _ in _plant(model, trees):
            vectors = dict(zip(forest.brackets(nodes), forest.vectors(nodes), strict=True))
            results[place] = {node: vectors[node.start, node.end] for node in trees[place].nodes}
    return results


def rerank(
    model: Model, grammar: Model, inputs: Iterable[Input], *, k: int = 20, grammar_weight: float = 0.3
) -> list[Sentence]:
    """Parse as `grammar.predict` does, but let a `recursive` model choose among the grammar's best trees.

    Args:
        grammar: A `pcfg` model.
        k: How many trees it offers for each input.
        grammar_weight: How much of a tree's log-probability is added to its score from `score_trees`.
    """
    if not isinstance(grammar, PCFG):
        raise ConfigError("expected a pcfg model to give the candidate trees")
    sentences = list(grammar.prepare_all(inputs))
    for sentence, parses in zip(sentences, grammar.parses(sentences, k), strict=True):
        scored = zip(parses, score_trees(model, [tree for tree, _ in parses]), strict=True)
        totals = {tree: score + grammar_weight * prior for (tree, prior), score in scored}
        grammar.write(sentence, max(totals, key=totals.__getitem__, default=None))
    return sentences


class _Planted(NamedTuple):
    """A tree, binarised, in the forest of its batch."""

    place: int  # In the input.
    parser: RecursiveParser
    forest: Forest
    ends: Tensor
    nodes: list[int]
    chains: list[tuple[str, ...]]  # Each node's labels.


def _plant(model: Model, trees: Sequence[Tree]) -> Iterator[_Planted]:
    """The trees, a batch at a time. Those over one input share its encoding and their common nodes."""
    parser = next((head for head in getattr(model, "heads", ()) if isinstance(head, RecursiveParser)), None)
    if not isinstance(model, Network) or parser is None:
        raise ConfigError("expected a recursive model to score the trees")
    by_input: dict[tuple[object, ...], list[int]] = {}
    for place, tree in enumerate(trees):
        by_input.setdefault((tree.tokens, *(tree.tags if model.features else ())), []).append(place)
    groups = list(by_input.values())
    sentences = [model.prepare(_as_input(trees[group[0]])) for group in groups]
    for batch, states, mask in model.encode(sentences):
        forest, ends = parser.forest(states, mask)
        planted = []
        for row, index in enumerate(batch):
            for place in groups[index]:
                binary = binary_phrases(replace(sentences[index], tree=trees[place]))
                chains = [node.labels for node in binary]
                planted.append(_Planted(place, parser, forest, ends, forest.plant(row, binary), chains))
        yield from planted  # Only now, so that the whole forest is composed at once.


def _as_input(tree: Tree) -> Sentence:
    return Sentence(list(tree.tokens), {PRETERMINALS: [tag or UNTAGGED for tag in tree.tags]})
