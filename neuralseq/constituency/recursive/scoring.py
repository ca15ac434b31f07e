"""Applying a trained `recursive` parser to given trees: tree scores, phrase vectors and reranking."""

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
    """Return the score that a `recursive` model gives to each tree. A higher score means a better tree.

    Scores are at most 0, and are comparable only between trees of the same sentence. A score is the sum of
    the scores of the inner nodes and the log-probabilities of all the nodes' labels. A unary chain of labels
    that was not seen in training is scored like the least probable chain.

    Args:
        model: A trained `recursive` model.
        trees: The trees to score. They may belong to different sentences.

    Raises:
        NeuralseqError: If the model is of another kind.
    """
    scores = [0.0] * len(trees)
    with torch.no_grad():
        for index, parser, forest, ends, nodes, chains in _add_to_forests(model, trees):
            table = parser.classify(forest, parser.hidden(forest, ends, nodes), nodes).log_softmax(1)
            numbers = [parser.labels.find(chain, is_root=n == 0) for n, chain in enumerate(chains)]
            labels = sum(
                row[row.isfinite()].min() if number is None else row[number]
                for row, number in zip(table, numbers, strict=True)
            )
            inner = [node for node in nodes if forest.children[node]]
            scores[index] = float(labels + (parser.score(forest, ends, inner).sum() if inner else 0))
    return scores


def phrase_vectors(model: Model, trees: Sequence[Tree]) -> list[dict[Span, Tensor]]:
    """Return, for each tree, a mapping from each of its `nodes` to the vector [size] that the model composes.

    Nodes over the same tokens have the same vector.

    Args:
        model: A trained `recursive` model.
        trees: The trees to compose the vectors along.

    Raises:
        NeuralseqError: If the model is of another kind.
    """
    results: list[dict[Span, Tensor]] = [{} for _ in trees]
    with torch.no_grad():
        for index, _, forest, _, nodes, _ in _add_to_forests(model, trees):
            vectors = dict(zip(forest.brackets(nodes), forest.vectors(nodes), strict=True))
            results[index] = {node: vectors[node.start, node.end] for node in trees[index].nodes}
    return results


def rerank(
    model: Model, grammar: Model, inputs: Iterable[Input], *, k: int = 20, grammar_weight: float = 0.3
) -> list[Sentence]:
    """Parse with a PCFG, and let a `recursive` model choose among the k best trees of each sentence.

    Args:
        model: A trained `recursive` model.
        grammar: A `pcfg` model.
        inputs: The sentences to parse, each a string, a list of tokens or a `Sentence`.
        k: How many trees the grammar proposes for each input.
        grammar_weight: The weight of a tree's log-probability under the grammar, which is added to the
            tree's score from `score_trees`.

    Returns:
        The parsed sentences, in the same form as from `grammar.predict`.

    Raises:
        NeuralseqError: If either model is of the wrong kind.
    """
    if not isinstance(grammar, PCFG):
        raise ConfigError("expected a pcfg model to give the candidate trees")
    sentences = list(grammar.prepare_all(inputs))
    for sentence, parses in zip(sentences, grammar.parses(sentences, k), strict=True):
        scored = zip(parses, score_trees(model, [tree for tree, _ in parses]), strict=True)
        totals = {tree: score + grammar_weight * prior for (tree, prior), score in scored}
        grammar.write(sentence, max(totals, key=totals.__getitem__, default=None))
    return sentences


class _AddedTree(NamedTuple):
    """A given tree after it has been binarised and added to the forest of its batch."""

    position: int  # The tree's index in the list of given trees.
    parser: RecursiveParser
    forest: Forest
    ends: Tensor  # See `RecursiveParser.new_forest`.
    nodes: list[int]  # The tree's nodes in the forest, the root first.
    chains: list[tuple[str, ...]]  # Each node's chain of labels.


def _add_to_forests(model: Model, trees: Sequence[Tree]) -> Iterator[_AddedTree]:
    """Encode the trees' sentences in batches, add each tree to its batch's forest, and yield the trees.

    They come in no fixed order. Trees of the same sentence share its encoding and their common subtrees.
    """
    parser = next((head for head in getattr(model, "heads", ()) if isinstance(head, RecursiveParser)), None)
    if not isinstance(model, Network) or parser is None:
        raise ConfigError("expected a recursive model to score the trees")
    by_input: dict[tuple[object, ...], list[int]] = {}
    for index, tree in enumerate(trees):
        by_input.setdefault((tree.tokens, *(tree.tags if model.features else ())), []).append(index)
    groups = list(by_input.values())
    sentences = [model.prepare(_as_input(trees[indices[0]])) for indices in groups]
    for batch, states, mask in model.encode(model.normalised(sentences)):
        forest, ends = parser.new_forest(states, mask)
        added = []
        for row, group in enumerate(batch):
            for index in groups[group]:
                binary = binary_phrases(replace(sentences[group], tree=trees[index]))
                nodes, chains = forest.add_tree(row, binary), [node.labels for node in binary]
                added.append(_AddedTree(index, parser, forest, ends, nodes, chains))
        yield from added  # Only after the whole batch is added, so that its nodes are composed together.


def _as_input(tree: Tree) -> Sentence:
    """Return the tokens and part-of-speech tags of a tree, as a sentence for the model to encode."""
    return Sentence(list(tree.tokens), {PRETERMINALS: [tag or UNTAGGED for tag in tree.tags]})
