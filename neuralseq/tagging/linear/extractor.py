"""From sentences to sparse matrices of features."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.cluster.vq import kmeans2, vq
from scipy.sparse import csr_array
from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.lines import read_lines
from neuralseq.nn.embedders.vectors import VectorEmbedder
from neuralseq.tagging.linear.functions import FeatureFunction, find_function, flatten
from neuralseq.tagging.linear.templates import Templates, View

BIAS = 0
"""The number of the feature that every token has."""
BIAS_NAME = ("<bias>", "")

_CLUSTERED_WORDS = 50_000
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # Rows, features and values.


class Matrices(NamedTuple):
    tokens: csr_array  # [tokens, features]
    steps: csr_array | None  # [tokens × previous tags, features], if any feature looks at the previous tag

    def times(self, weights: np.ndarray) -> tuple[Tensor, Tensor | None]:
        """Both, by `weights` [features, tags]."""
        steps = None if self.steps is None else torch.from_numpy(self.steps @ weights)
        return torch.from_numpy(self.tokens @ weights), steps


class Extractor:
    """Numbers the features of each group: a template, a function, or the dimensions of the vectors.

    Args:
        settings: As `survey` gives them. `feature_names` has the group and value of each, in order.
        tags: The possible previous tags.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        tensors: Mapping[str, Tensor],
        layers: Sequence[str],
        tags: Sequence[str],
    ) -> None:
        self._tags = tags
        self.names: list[tuple[str, str]] = [BIAS_NAME]
        self._numbers: dict[str, dict[str, int]] = {}
        for group, value in settings["feature_names"][1:]:
            self._numbers.setdefault(group, {})[value] = len(self.names)
            self.names.append((group, value))
        self._functions = {name: find_function(name) for name in settings["functions"]}
        self._vectors, self._centroids = None, tensors.get("centroids")
        if "vectors" in tensors:
            table = tensors["vectors"]
            self._vectors = VectorEmbedder(words=settings["vector_words"], size=table.shape[1], table=table)
        views: dict[str, View] = {} if self._centroids is None else {"cluster": self._clusters}
        self._templates = Templates(settings["templates"], layers, settings["lists"], views)

    @staticmethod
    def survey(
        corpus: Sequence[Sentence],
        layers: Sequence[str],
        *,
        templates: Sequence[str] = (),
        functions: Sequence[str] = (),
        lists: Mapping[str, str] | None = None,
        vectors: str | None = None,
        clusters: int = 0,
    ) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """The settings and tensors of an extractor that knows no features yet, with its files read in."""
        if clusters and vectors is None:
            raise ConfigError("model.clusters needs vectors=FILE")
        entries = {
            name: [line for line in read_lines(str(path)) if line.strip()]
            for name, path in (lists or {}).items()
        }
        # What the user brings is used, near the token, even if no template names it.
        extra = [*layers, *entries, *["cluster"] * bool(clusters)]
        named = Templates(list(map(str, templates)), extra, {}, {}).views
        templates = [
            *map(str, templates),
            *(f"{view}{at}" for view in extra if view not in named for at in ("", "[-1]", "[+1]")),
        ]
        settings = {
            "templates": templates,
            "functions": list(functions),
            "lists": entries,
            "feature_names": [],
        }
        tensors = {}
        if vectors is not None:
            found = VectorEmbedder.survey(corpus, path=vectors)
            settings["vector_words"], tensors["vectors"] = found["words"], found["table"]
        if clusters:
            points = _directions(tensors["vectors"][1 : 1 + _CLUSTERED_WORDS])
            count = min(clusters, len(points))
            centroids, _ = kmeans2(points, count, minit="points", seed=torch.initial_seed())
            tensors["centroids"] = torch.from_numpy(centroids)
        return settings, tensors

    def extract(self, sentences: Sequence[Sentence], *, grow: bool = False) -> Matrices:
        """Features that are not known are left out, or with `grow`, added."""
        count = sum(len(sentence.tokens) for sentence in sentences)
        columns = [np.full(count, BIAS)]
        for name, column in zip(self._templates.names, self._templates.columns(sentences), strict=True):
            columns.append(self._number(name, column.values, grow)[column.places])
        table = np.stack(columns, axis=1, dtype=np.int32)
        known = table >= 0
        extras, steps = [], []
        for name, function in self._functions.items():
            extras.append(self._call(name, function, sentences, grow, for_steps=False))
            if function.sees_previous_tag:
                steps.append(self._call(name, function, sentences, grow, for_steps=True))
        if self._vectors is not None and self._centroids is None:
            vectors = _directions(self._vectors.look_up([token for s in sentences for token in s.tokens]))
            dimensions = self._number("vector", [str(n) for n in range(vectors.shape[1])], grow)
            rows = np.arange(count).repeat(len(dimensions))
            extras.append((rows, np.tile(dimensions, count), vectors.ravel()))

        starts = np.concatenate([[0], known.sum(1).cumsum()]).astype(np.int32)
        tokens = csr_array((np.ones(starts[-1], np.float32), table[known], starts), (count, len(self.names)))
        return Matrices(
            tokens + self._matrix(extras, count) if extras else tokens,
            self._matrix(steps, count * len(self._tags)) if steps else None,
        )

    def _number(self, group: str, values: Iterable[str], grow: bool) -> np.ndarray:
        """Each value's number, or -1."""
        numbers = self._numbers.setdefault(group, {})
        for value in values if grow else ():
            if numbers.setdefault(value, len(self.names)) == len(self.names):
                self.names.append((group, value))
        return np.array([numbers.get(value, -1) for value in values], np.int32)

    def _call(
        self,
        name: str,
        function: FeatureFunction,
        sentences: Sequence[Sentence],
        grow: bool,
        *,
        for_steps: bool,
    ) -> _Entries:
        """A function's features with a row for each token, or `for_steps` for each of its previous tags."""
        rows, names, values = [], [], []
        places = ((sentence, position) for sentence in sentences for position in range(len(sentence.tokens)))
        for token, (sentence, position) in enumerate(places):
            cases: list[tuple[int, tuple[str | None, ...]]] = [(token, ())]
            if for_steps:
                cases = [
                    (token * len(self._tags) + n, (tag,)) for n, tag in enumerate(self._tags) if position
                ]
            elif function.sees_previous_tag:
                cases = [] if position else [(token, (None,))]
            for row, previous in cases:
                for feature, value in flatten(function.call(sentence, position, *previous)):
                    rows.append(row)
                    names.append(feature)
                    values.append(value)
        if not np.isfinite(values).all():
            wrong = names[np.isfinite(values).argmin()]
            raise DataError(f"the feature {wrong!r} of {name} is not a finite number")
        return np.array(rows, np.int32), self._number(name, names, grow), np.array(values, np.float32)

    def _matrix(self, entries: list[_Entries], height: int) -> csr_array:
        rows, features, values = (np.concatenate(parts) for parts in zip(*entries, strict=True))
        known = features >= 0
        return csr_array((values[known], (rows[known], features[known])), (height, len(self.names)))

    def _clusters(self, words: list[str]) -> list[str]:
        assert self._vectors is not None
        assert self._centroids is not None
        points = _directions(self._vectors.look_up(words))
        nearest = vq(points, self._centroids.numpy())[0].tolist()
        sizes = np.count_nonzero(points, axis=1)  # A word with no vector has zeros.
        return [str(n) if size else "none" for n, size in zip(nearest, sizes, strict=True)]


def _directions(vectors: Tensor) -> np.ndarray:
    return torch.nn.functional.normalize(vectors.float(), dim=1).numpy()
