"""The base class of the network heads that parse dependencies."""

import logging
from collections.abc import Sequence
from typing import Any

from neuralseq.corpus.dependencies import is_projective, tree_error
from neuralseq.corpus.sentence import DEPENDENCIES, Sentence
from neuralseq.errors import DataError
from neuralseq.nn.parts import Head
from neuralseq.nn.vocabulary import RootedLabels

logger = logging.getLogger(__name__)

_UNLABELLED = "_"  # The relation of every arc in a treebank that has no relations.


class DependencyParser(Head):
    """A network head that predicts the syntactic head and the relation of each word.

    Args:
        layer: The name of the annotation layer that is predicted.
        inner_relations: The relations that an arc between two words may have.
        root_relations: The relations that the arc from the root may have.
    """

    def __init__(self, layer: str, inner_relations: list[str], root_relations: list[str]) -> None:
        super().__init__()
        self.layer = layer
        self.relations = RootedLabels(inner_relations, root_relations)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Return `options` with the relations in `corpus`, and log how many trees are non-projective."""
        crossing = sum(not is_projective(gold_heads(sentence)) for sentence in corpus)
        share = crossing / len(corpus)
        logger.info(f"{crossing:,} of the training trees ({share:.1%}) are non-projective; they are used too")
        arcs = {arc for sentence in corpus for arc in _relations_of(sentence)}
        return {
            **options,
            "inner_relations": sorted(relation for relation, is_root in arcs if not is_root) or [_UNLABELLED],
            "root_relations": sorted(relation for relation, is_root in arcs if is_root),
        }

    def relation_numbers(self, sentence: Sentence) -> list[int]:
        """Return the index in `self.relations` of each word's gold relation."""
        return [self.relations.number(*arc) for arc in _relations_of(sentence)]

    def write(
        self, sentence: Sentence, heads: list[int], relations: list[int], confidences: list[float]
    ) -> None:
        """Store a predicted dependency tree in a sentence.

        Args:
            sentence: The sentence that was parsed. It is changed in place.
            heads: Each word's syntactic head, counted from 1; 0 is the root.
            relations: Each word's relation, as an index in `self.relations`.
            confidences: The probability of each word's arc.
        """
        sentence.heads = heads
        sentence.relations = self.relations.named(relations)
        sentence.confidences[DEPENDENCIES] = confidences

    def annotate_empty(self, sentence: Sentence) -> None:
        self.write(sentence, [], [], [])


def gold_heads(sentence: Sentence) -> list[int]:
    """Return each word's syntactic head, or raise a `DataError` if they are missing or form no tree."""
    if sentence.heads is None:
        raise DataError(f"{sentence.place}: the sentence has no dependency tree")
    if error := tree_error(sentence.heads):
        raise DataError(f"{sentence.place}: {error}")
    return sentence.heads


def _relations_of(sentence: Sentence) -> list[tuple[str, bool]]:
    """Return each word's relation, paired with whether the word is attached to the root."""
    relations = sentence.relations or [_UNLABELLED] * len(sentence)
    return [(relation, head == 0) for relation, head in zip(relations, sentence.heads or [], strict=True)]
