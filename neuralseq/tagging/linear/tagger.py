"""Linear taggers whose weights are counted.

The tagger whose scores are sums of feature weights. Its subclasses differ in how they find the weights.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import length_mask
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.model import Description
from neuralseq.options import call_checked
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import ChainTagger
from neuralseq.tagging.linear.extractor import BIAS, Extractor
from neuralseq.tagging.linear.functions import GIVEN
from neuralseq.tagging.linear.scores import LinearScores
from neuralseq.tagging.tagset import TagSet


class Problem:
    """Training sentences as matrices of features and paths of tags, which may be `partial`."""

    def __init__(
        self,
        description: Description,
        corpus: Sequence[Sentence],
        extraction: Mapping[str, Any],
        *,
        partial: bool = False,
    ) -> None:
        self.description = description
        self.tagset, layers = TagSet(**description["tagset"]), description["features"]
        self.settings, self.tensors = call_checked(
            Extractor.survey, description["name"], extraction, corpus, layers
        )
        self.extractor = Extractor(self.settings, self.tensors, layers, self.tagset.tags)
        self.matrices = self.extractor.extract(corpus, grow=True)
        self.paths = list(map(self.tagset.supervision if partial else self.tagset.encode, corpus))


class LinearTagger(ChainTagger):
    """A tag scores the weights of its token's features, and that of its transition.

    Its tensors, besides the extractor's:
        weight_indices, weight_values: Those weights of [features, tags], flattened, that are not 0.
        transition_table: [tags + 2, tags]: a row for each previous tag, one for the start, one for the end.
    """

    def __init__(self, description: Description, tensors: Mapping[str, Tensor]) -> None:
        super().__init__(description, tensors)
        self._extractor = Extractor(description["extractor"], tensors, self.features, self.tagset.tags)
        self._weights = np.zeros((len(self._extractor.names), len(self.tagset)), np.float32)
        self._weights.put(tensors["weight_indices"].numpy(), tensors["weight_values"].numpy())
        self._table = tensors["transition_table"]

    def feature_weights(self) -> dict[tuple[str, str], float]:
        """By feature and tag, those that are not 0. A template's feature is named as `suffix2=ed`."""
        names, tags = self._feature_names(), self.tagset.tags
        used = np.argwhere(self._weights).tolist()
        return {(names[feature], tags[tag]): self._weights.item(feature, tag) for feature, tag in used}

    def transition_weights(self) -> dict[tuple[str | None, str | None], float]:
        """By a tag and the next one, those that are not 0. None is the start or the end of the sentence."""
        tags = self.tagset.tags
        pairs = [*product([*tags, None], tags), *product(tags, [None])]
        weights = self._table.flatten().tolist()
        return {pair: weight for pair, weight in zip(pairs, weights, strict=True) if weight}

    def lattice(self, sentences: Sequence[Sentence]) -> tuple[Chain, None]:
        tokens, steps = self._extractor.extract(sentences).times(self._weights)
        mask = length_mask([len(sentence.tokens) for sentence in sentences])
        return self._normalise(LinearScores.of(tokens, steps, self._table, mask)), None

    def summary(self, top: int) -> dict[str, Any]:
        facts = super().summary(top)
        if transitions := self.transition_weights():
            pairs = [f"{before or 'start'} → {after or 'end'}" for before, after in transitions]
            weights = np.array(list(transitions.values()))
            facts["likeliest transitions"] = _strongest(pairs, weights, top, sign=1)
            facts["unlikeliest transitions"] = _strongest(pairs, weights, top, sign=-1)
        names = self._feature_names()
        for tag, weights in zip(self.tagset.tags, self._weights.T, strict=True):
            facts[f"features of {tag}"] = _strongest(names, weights, top, sign=1)
        return facts

    @classmethod
    def _assemble(cls, problem: Problem, weights: np.ndarray, table: np.ndarray | None = None) -> Self:
        """A model from `weights` [features, tags], without the features that have none."""
        size, names = len(problem.tagset), problem.extractor.names
        table = np.zeros((size + 2, size)) if table is None else table
        used = np.count_nonzero(weights, axis=1) > 0
        used[BIAS] = True
        kept = torch.from_numpy(weights[used]).float().flatten()
        indices = kept.nonzero()[:, 0]
        extractor = problem.settings | {"feature_names": [names[n] for n in np.flatnonzero(used).tolist()]}
        tensors = {
            "weight_indices": indices,
            "weight_values": kept[indices],
            "transition_table": torch.from_numpy(table).float(),
        }
        return cls(problem.description | {"extractor": extractor}, problem.tensors | tensors)

    def _normalise(self, scores: LinearScores) -> Chain:
        return scores.within(self.tagset).chain()

    def _feature_names(self) -> list[str]:
        return [
            value if group == GIVEN else f"{group}={value}" if value else group
            for group, value in self._extractor.names
        ]


def _strongest(names: Sequence[str], weights: np.ndarray, top: int, *, sign: int) -> dict[str, float]:
    order = np.argsort(-sign * weights, kind="stable")[:top]
    return {names[place]: float(weights[place]) for place in order.tolist() if sign * weights[place] > 0}


@register("most_frequent")
class MostFrequent(LinearTagger):
    """Each word's commonest tag, and the commonest of all for a new word."""

    name = "most_frequent"

    @classmethod
    def fit(cls, corpus: Sequence[Sentence], targets: Sequence[str], features: Sequence[str]) -> Self:  # type: ignore[override]
        problem = Problem(cls.describe(corpus, targets, features, "bio"), corpus, {"templates": ["word"]})
        counts = _counts(problem)
        prior = _prior(counts)
        # With the prior added back as the bias, a word scores the log of its counts; the prior breaks ties.
        weights = np.log1p(counts / (1e-3 * prior))
        weights[BIAS] = np.log(prior)
        return cls._assemble(problem, weights)


@register("naive_bayes")
class NaiveBayes(LinearTagger):
    """A tag draws the value of each template independently. Counts get `smoothing` added."""

    name = "naive_bayes"
    takes_features = True

    @classmethod
    def fit(  # type: ignore[override]
        cls,
        corpus: Sequence[Sentence],
        targets: Sequence[str],
        features: Sequence[str],
        *,
        smoothing: float,
        **extraction: Any,
    ) -> Self:
        problem = Problem(cls.describe(corpus, targets, features, "bio"), corpus, extraction)
        if smoothing == 0 or problem.matrices.steps is not None or problem.matrices.tokens.data.min() < 0:
            raise ConfigError(
                "naive_bayes needs smoothing above 0, and features that are not negative and do not look "
                "at the previous tag; vectors can enter as model.clusters"
            )
        counts = _counts(problem)
        _, groups = np.unique([group for group, _ in problem.extractor.names], return_inverse=True)
        totals = np.zeros((groups.max() + 1, counts.shape[1]))
        np.add.at(totals, groups, counts + smoothing)
        weights = np.log((counts + smoothing) / totals[groups])
        weights[BIAS] = np.log(_prior(counts))
        # A constant for each feature changes no probability, and leaves what speaks for a tag above 0.
        return cls._assemble(problem, weights - weights.mean(1, keepdims=True))


def _counts(problem: Problem) -> np.ndarray:
    """[features, tags]: the sum of each feature over the tokens with each tag."""
    tags = np.eye(len(problem.tagset), dtype=np.float32)[np.concatenate(problem.paths)]
    return problem.matrices.tokens.T @ tags


def _prior(counts: np.ndarray) -> np.ndarray:
    """Above 0 even for a tag that the scheme has and the data lacks."""
    return (counts[BIAS] + 1e-3) / counts[BIAS].sum()
