"""The tagger whose scores are sums of feature weights. Its subclasses differ in how they find the weights."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.model import Description
from neuralseq.nn.batch import length_mask
from neuralseq.options import call
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import ChainTagger
from neuralseq.tagging.linear.extractor import BIAS, Extractor
from neuralseq.tagging.linear.likelihood import Scores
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
        self.settings, self.tensors = call(Extractor.survey, description["name"], extraction, corpus, layers)
        self.extractor = Extractor(self.settings, self.tensors, layers, self.tagset.tags)
        self.matrices = self.extractor.extract(corpus, grow=True)
        self.paths = list(map(self.tagset.supervision if partial else self.tagset.encode, corpus))


class LinearTagger(ChainTagger):
    """Its tensors are the weights that are not 0, and the table of transition, start and end scores."""

    def __init__(self, description: Description, tensors: Mapping[str, Tensor]) -> None:
        super().__init__(description, tensors)
        self.extractor = Extractor(description["extractor"], tensors, self.features, self.tagset.tags)
        self.feature_weights = np.zeros((len(self.extractor.names), len(self.tagset)), np.float32)
        self.feature_weights.put(tensors["places"].numpy(), tensors["values"].numpy())

    @classmethod
    def assemble(cls, problem: Problem, weights: np.ndarray, table: np.ndarray | None = None) -> Self:
        """A model from `weights` [features, tags], without the features that have none."""
        size, names = len(problem.tagset), problem.extractor.names
        table = np.zeros((size + 2, size)) if table is None else table
        used = np.count_nonzero(weights, axis=1) > 0
        used[BIAS] = True
        kept = torch.from_numpy(weights[used]).float().flatten()
        places = kept.nonzero()[:, 0]
        extractor = {**problem.settings, "names": [names[n] for n in np.flatnonzero(used).tolist()]}
        own = {"places": places, "values": kept[places], "table": torch.from_numpy(table).float()}
        return cls({**problem.description, "extractor": extractor}, {**problem.tensors, **own})

    @classmethod
    def of(
        cls, tags: Sequence[str], weights: Mapping[tuple[str, str, str], float], **extraction: Any
    ) -> Self:
        """A tagger from weights given by hand, each for a (template or function, feature, tag)."""
        tagset = {"layer": "tag", "tags": list(tags), "scheme": None}
        settings, tensors = call(Extractor.survey, cls.name, extraction, [], [])
        rows = {
            name: row for row, name in enumerate(dict.fromkeys([("bias", ""), *(key[:2] for key in weights)]))
        }
        tensors["places"] = torch.tensor([rows[key[:2]] * len(tags) + tags.index(key[2]) for key in weights])
        tensors["values"] = torch.tensor(list(weights.values()), dtype=torch.float)
        tensors["table"] = torch.zeros(len(tags) + 2, len(tags))
        description = {"name": cls.name, "tagset": tagset, "features": [], "vocabulary": []}
        return cls(description | {"extractor": settings | {"names": list(rows)}}, tensors)

    def normalise(self, scores: Scores) -> Chain:
        return scores.within(self.tagset).chain()

    def lattice(self, sentences: Sequence[Sentence]) -> tuple[Chain, None]:
        tokens, steps = self.extractor.extract(sentences)
        step_scores = None if steps is None else torch.from_numpy(steps @ self.feature_weights)
        mask = length_mask([len(sentence.tokens) for sentence in sentences])
        scores = Scores.of(
            torch.from_numpy(tokens @ self.feature_weights), step_scores, self.tensors["table"], mask
        )
        return self.normalise(scores), None

    def summary(self, top: int) -> dict[str, Any]:
        tags, facts = self.tagset.tags, super().summary(top)
        names = [f"{group}={value}" if value else group for group, value in self.extractor.names]
        table = self.tensors["table"].numpy().ravel()
        if table.any():
            pairs = [f"{a} → {b}" for a in (*tags, "start") for b in tags] + [f"{tag} → end" for tag in tags]
            facts["likeliest transitions"] = _strongest(pairs, table, top, sign=1)
            facts["unlikeliest transitions"] = _strongest(pairs, table, top, sign=-1)
        for tag, weights in zip(tags, self.feature_weights.T, strict=True):
            facts[f"features of {tag}"] = _strongest(names, weights, top, sign=1)
        return facts


def _strongest(names: Sequence[str], weights: np.ndarray, top: int, *, sign: int) -> dict[str, float]:
    order = np.argsort(-sign * weights, kind="stable")[:top]
    return {names[place]: float(weights[place]) for place in order.tolist() if sign * weights[place] > 0}
