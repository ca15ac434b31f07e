"""The base class of the network heads that parse dependencies."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from neuralseq.corpus.dependencies import forest_error, is_projective, with_one_root
from neuralseq.corpus.sentence import DEPENDENCIES, Sentence
from neuralseq.errors import DataError
from neuralseq.nn.calibration import best_temperature, calibrated, check_temperature
from neuralseq.nn.parts import Encoded, Head
from neuralseq.nn.soft_labels import NEGLIGIBLE, Marginals, SoftSentence, write_marginals
from neuralseq.nn.vocabulary import RootedLabels, extended

logger = logging.getLogger(__name__)

_UNLABELLED = "_"  # The relation of every arc in a treebank that has no relations.


class Parses(NamedTuple):
    """The predicted trees of a batch, with the words of all its sentences concatenated.

    Attributes:
        heads: [words], each word's syntactic head, counted from 1 in its sentence; 0 is the root.
        relations: [words], each word's relation, as an index in the parser's `relations`.
        probabilities: [words], the probability of each word's arc, before calibration.
        marginals: [batch, word, head], the probability of every arc, if the parser knows it.
    """

    heads: np.ndarray
    relations: np.ndarray
    probabilities: np.ndarray
    marginals: Tensor | None = None


class DependencyParser(Head):
    """A network head that predicts the syntactic head and the relation of each word.

    Args:
        layer: The name of the annotation layer that is predicted.
        inner_relations: The relations that an arc between two words may have.
        root_relations: The relations that the arc from the root may have.
        temperature: The divisor of the log-odds of each arc's probability, which gives its confidence.
    """

    def __init__(
        self, layer: str, inner_relations: list[str], root_relations: list[str], temperature: float
    ) -> None:
        super().__init__()
        self.layer = layer
        self.temperature = check_temperature(temperature)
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

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        found = self.survey(corpus, **arguments)
        return {key: extended(arguments[key], found[key]) for key in ("inner_relations", "root_relations")}

    def relation_numbers(self, sentence: Sentence) -> list[int]:
        """Return the index in `self.relations` of each word's gold relation."""
        return [self.relations.number(*arc) for arc in _relations_of(sentence)]

    @abstractmethod
    def parse(self, states: Tensor, mask: Tensor) -> Parses:
        """Predict the trees of a batch from its `states` [batch, time, input_size] and their `mask`."""

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        self.write(sentences, self.parse(states, mask), self.temperature)

    def write(self, sentences: Sequence[Sentence], parses: Parses, temperature: float) -> None:
        """Store the trees `parses` in their `sentences`, with the confidences at `temperature`."""
        heads, relations = parses.heads.tolist(), self.relations.named(parses.relations.tolist())
        confidences = _tempered(parses.probabilities, temperature).tolist()
        bounds = pairwise(accumulate(map(len, sentences), initial=0))
        for sentence, (start, end) in zip(sentences, bounds, strict=True):
            sentence.heads, sentence.relations = heads[start:end], relations[start:end]
            sentence.confidences[DEPENDENCIES] = confidences[start:end]
        if parses.marginals is not None and isinstance(sentences[0], SoftSentence):
            is_likely = parses.marginals.cpu() >= NEGLIGIBLE
            arcs, probabilities = is_likely.nonzero().numpy(), parses.marginals.cpu()[is_likely].numpy()
            write_marginals(sentences, self.layer, arcs[:, 0], Marginals(arcs[:, 1:], probabilities))

    def annotate_empty(self, sentence: Sentence) -> None:
        sentence.heads, sentence.relations, sentence.confidences[DEPENDENCIES] = [], [], []

    def calibrate(self, gold: Iterable[Encoded]) -> dict[str, Any]:
        """Fit the temperature at which the confidences best predict which syntactic heads are correct."""
        probabilities, correct = list[float](), list[bool]()
        for states, mask, sentences in gold:
            for sentence in sentences:
                sentence.require(DEPENDENCIES, "calibration needs")
            parses = self.parse(states, mask)
            probabilities += parses.probabilities.tolist()
            correct += (parses.heads == [head for s in sentences for head in s.heads or ()]).tolist()

        def outcome_probabilities(temperature: float) -> np.ndarray:
            confidences = _tempered(np.array(probabilities), temperature)
            return np.where(correct, confidences, 1 - confidences)

        self.temperature = best_temperature(outcome_probabilities)
        return {"temperature": self.temperature}


def _tempered(probabilities: np.ndarray, temperature: float) -> np.ndarray:
    """Return `probabilities` with their log-odds divided by `temperature`."""
    return probabilities if temperature == 1 else calibrated(probabilities, (1 / temperature, 0.0))


def gold_heads(sentence: Sentence) -> list[int]:
    """Return each word's syntactic head, with several roots joined into one tree.

    Raises:
        DataError: If the heads are missing, out of range or in a cycle.
    """
    if sentence.heads is None:
        raise DataError(f"{sentence.place}: the sentence has no dependency tree")
    if error := forest_error(sentence.heads):
        raise DataError(f"{sentence.place}: {error}")
    return with_one_root(sentence.heads)


def _relations_of(sentence: Sentence) -> list[tuple[str, bool]]:
    """Return each word's relation, paired with whether the word is attached to the root."""
    relations = sentence.relations or [_UNLABELLED] * len(sentence)
    return [(relation, head == 0) for relation, head in zip(relations, gold_heads(sentence), strict=True)]
