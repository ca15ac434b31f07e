"""What all dependency parsers share."""

import logging
from collections.abc import Sequence
from typing import Any

from neuralseq.corpus.dependencies import is_projective, tree_error
from neuralseq.corpus.sentence import DEPENDENCIES, Sentence
from neuralseq.errors import DataError
from neuralseq.nn.parts import Head
from neuralseq.nn.vocabulary import RootedLabels

logger = logging.getLogger(__name__)

_UNLABELLED = "_"


class ParserHead(Head):
    """Predicts a head and a relation for each word. `inner_relations` are those between two words."""

    def __init__(self, layer: str, inner_relations: list[str], root_relations: list[str]) -> None:
        super().__init__()
        self.layer = layer
        self.relations = RootedLabels(inner_relations, root_relations)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        trees = [gold_heads(sentence) for sentence in corpus]
        crossing = sum(not is_projective(heads) for heads in trees)
        share = crossing / len(trees)
        logger.info(
            f"{crossing:,} of the training trees ({share:.1%}) are non-projective; all are learned from"
        )
        arcs = {arc for sentence in corpus for arc in _arcs(sentence)}
        return {
            **options,
            "inner_relations": sorted(relation for relation, is_root in arcs if not is_root) or [_UNLABELLED],
            "root_relations": sorted(relation for relation, is_root in arcs if is_root),
        }

    def relation_numbers(self, sentence: Sentence) -> list[int]:
        return [self.relations.number(*arc) for arc in _arcs(sentence)]

    def write(
        self, sentence: Sentence, heads: list[int], relations: list[int], confidences: list[float]
    ) -> None:
        sentence.heads = heads
        sentence.relations = self.relations.named(relations)
        sentence.confidences[DEPENDENCIES] = confidences

    def annotate_empty(self, sentence: Sentence) -> None:
        self.write(sentence, [], [], [])


def gold_heads(sentence: Sentence) -> list[int]:
    """The sentence's heads, checked to be a tree."""
    if sentence.heads is None:
        raise DataError(f"{sentence.place}: there are no heads")
    if fault := tree_error(sentence.heads):
        raise DataError(f"{sentence.place}: {fault}")
    return sentence.heads


def _arcs(sentence: Sentence) -> list[tuple[str, bool]]:
    """Each word's relation, and whether it is to the root."""
    relations = sentence.relations or [_UNLABELLED] * len(sentence)
    return [(relation, head == 0) for relation, head in zip(relations, sentence.heads or [], strict=True)]
