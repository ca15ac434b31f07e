"""Feature extraction: from sentences to sparse matrices with a row for each token."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.cluster.vq import kmeans2, vq
from scipy.sparse import csr_array
from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import normal_form
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.lines import read_lines
from neuralseq.nn.embedders.vectors import VectorEmbedder
from neuralseq.tagging.linear.features import FEATURE_DICTS, Templates, View, find_function, flatten

BIAS = 0
"""The number of the bias feature, which every token has."""

_BIAS_NAME = ("<bias>", "")
_CLUSTERED_WORDS = 50_000  # k-means runs on at most this many word vectors, from the top of their table.
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # The rows, columns and values of a sparse matrix.


class FeatureMatrices(NamedTuple):
    """The features of all the tokens of some sentences.

    Attributes:
        token_features: `[tokens, features]`, the features that do not depend on the previous tag.
        transition_features: `[tokens × tags, features]`, with a row for each token and each previous tag.
            It is None unless a feature function takes the previous tag.
    """

    token_features: csr_array
    transition_features: csr_array | None

    def scores(self, weights: np.ndarray) -> tuple[Tensor, Tensor | None]:
        """Multiply both matrices by `weights`, `[features, tags]`.

        Returns:
            The emission scores `[tokens, tags]`, and the transition scores `[tokens × tags, tags]` or None.
        """
        tokens, transitions = self
        transition_scores = None if transitions is None else torch.from_numpy(transitions @ weights)
        return torch.from_numpy(tokens @ weights), transition_scores


class FeatureExtractor:
    """The numbered features of a linear tagger, and their extraction from sentences.

    A feature's name is a pair of a *group* and a value. The group is a template, a feature function, or
    "vector" for the dimensions of the word vectors.

    Args:
        settings: The settings from `survey`. Their `feature_names` lists the known features in order.
        tensors: The tensors from `survey`: any word vectors and cluster centroids.
        layers: The names of the input's layers that templates may read.
        tags: The names of the tags, which feature functions receive as the previous tag.

    Attributes:
        names: The name of each feature. A feature's number is its index in this list.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        tensors: Mapping[str, Tensor],
        layers: Sequence[str],
        tags: Sequence[str],
    ) -> None:
        self._tags = tags
        self.names: list[tuple[str, str]] = [_BIAS_NAME]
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
        """Read the gazetteers and vectors, and return the settings and tensors of a new, empty extractor.

        A layer, a gazetteer or the clusters, if no template names them, are used at each token and at its two
        neighbours.

        Args:
            corpus: The training sentences.
            layers: The names of the input's layers to use as features.
            templates: The feature templates, such as `lower[-1]`.
            functions: The names of registered feature functions.
            lists: The path of each gazetteer, by its name. The file has one word or phrase on each line.
            vectors: The path of a file of word vectors.
            clusters: The number of k-means clusters of the vectors. With 0, each dimension of a word's
                normalised vector is a real-valued feature instead.
        """
        if clusters and vectors is None:
            raise ConfigError("model.clusters needs vectors=FILE")
        gazetteers = {name: _read_gazetteer(str(path)) for name, path in (lists or {}).items()}
        templates, extra = list(map(str, templates)), [*layers, *gazetteers, *["cluster"] * bool(clusters)]
        used = Templates(templates, extra, {}, {}).views
        templates += [f"{view}{at}" for view in extra if view not in used for at in ("", "[-1]", "[+1]")]
        settings: dict[str, Any] = {"templates": templates, "functions": list(functions), "lists": gazetteers}
        settings["feature_names"], tensors = [], {}
        if vectors is not None:
            found = VectorEmbedder.survey(corpus, path=vectors)
            settings["vector_words"], tensors["vectors"] = found["words"], found["table"]
        if clusters:
            points = _unit_vectors(tensors["vectors"][1 : 1 + _CLUSTERED_WORDS])
            count = min(clusters, len(points))
            centroids, _ = kmeans2(points, count, minit="points", seed=torch.initial_seed())
            tensors["centroids"] = torch.from_numpy(centroids)
        return settings, tensors

    def extract(self, sentences: Sequence[Sentence], *, grow: bool = False) -> FeatureMatrices:
        """Return the features of every token of the concatenated sentences.

        Args:
            sentences: The sentences, with the layers that the templates read.
            grow: Whether to add unseen features to `names`, as in training. Otherwise they are left out.
        """
        count = sum(len(sentence.tokens) for sentence in sentences)
        columns = [np.full(count, BIAS)]
        for name, column in zip(self._templates.names, self._templates.columns(sentences), strict=True):
            columns.append(self._look_up(name, column.values, grow)[column.indices])
        table = np.stack(columns, axis=1, dtype=np.int32)
        known = table >= 0
        extras, transitions = [], []
        for name, function in self._functions.items():
            extras.append(self.call_function(name, sentences, grow=grow))
            if function.sees_previous_tag:
                transitions.append(self.call_function(name, sentences, grow=grow, for_transitions=True))
        if self._vectors is not None and self._centroids is None:
            vectors = _unit_vectors(self._vectors.look_up([token for s in sentences for token in s.tokens]))
            dimensions = self._look_up("vector", [str(n) for n in range(vectors.shape[1])], grow)
            rows = np.arange(count).repeat(len(dimensions))
            extras.append((rows, np.tile(dimensions, count), vectors.ravel()))

        starts = np.concatenate([[0], known.sum(1).cumsum()]).astype(np.int32)
        tokens = csr_array((np.ones(starts[-1], np.float32), table[known], starts), (count, len(self.names)))
        return FeatureMatrices(
            tokens + self._sparse_matrix(extras, count) if extras else tokens,
            self._sparse_matrix(transitions, count * len(self._tags)) if transitions else None,
        )

    def _look_up(self, group: str, values: Iterable[str], grow: bool) -> np.ndarray:
        """Return the feature number of each value of a group. An unseen one is added if `grow`, or is -1."""
        numbers = self._numbers.setdefault(group, {})
        for value in values if grow else ():
            if numbers.setdefault(value, len(self.names)) == len(self.names):
                self.names.append((group, value))
        return np.array([numbers.get(value, -1) for value in values], np.int32)

    def call_function(
        self, name: str, sentences: Sequence[Sentence], *, grow: bool = False, for_transitions: bool = False
    ) -> _Entries:
        """Call a feature function on the sentences, and return its features as entries of a sparse matrix.

        Args:
            name: The name of the function.
            sentences: The sentences.
            grow: Whether to add unseen features. Otherwise their column is -1.
            for_transitions: Whether the entries are for `transition_features`, not `token_features`. A
                function that takes the previous tag gives token features only at a sentence's first token.
        """
        function, num_tags = self._functions[name], len(self._tags)
        rows, names, values = [], [], []
        tokens = ((sentence, position) for sentence in sentences for position in range(len(sentence.tokens)))
        for token, (sentence, position) in enumerate(tokens):
            calls: list[tuple[int, tuple[str | None, ...]]] = [(token, ())]  # A row, and any previous tag.
            if for_transitions:
                calls = [(token * num_tags + n, (tag,)) for n, tag in enumerate(self._tags) if position]
            elif function.sees_previous_tag:
                calls = [] if position else [(token, (None,))]
            for row, previous in calls:
                for feature, value in flatten(function.call(sentence, position, *previous)):
                    rows.append(row)
                    names.append(feature)
                    values.append(value)
        with np.errstate(over="ignore"):
            numbers = np.array(values, np.float32)
        if not (is_finite := np.isfinite(numbers)).all():
            wrong, owner = is_finite.argmin(), "" if name == FEATURE_DICTS else f" of {name}"
            raise DataError(
                f"the feature {names[wrong]!r}{owner} is {values[wrong]}, not a finite 32-bit number"
            )
        return np.array(rows, np.int32), self._look_up(name, names, grow), numbers

    def _sparse_matrix(self, entries: list[_Entries], num_rows: int) -> csr_array:
        """Return the matrix `[num_rows, features]` of all the `entries`, without those of unseen features."""
        rows, features, values = (np.concatenate(parts) for parts in zip(*entries, strict=True))
        known = features >= 0
        return csr_array((values[known], (rows[known], features[known])), (num_rows, len(self.names)))

    def _clusters(self, words: list[str]) -> list[str]:
        """Return the number of each word's nearest centroid, as a string, or "none" if it has no vector."""
        assert self._vectors is not None
        assert self._centroids is not None
        points = _unit_vectors(self._vectors.look_up(words))
        nearest = vq(points, self._centroids.numpy())[0].tolist()
        has_vector = np.count_nonzero(points, axis=1) > 0  # A word that has no vector gets zeros.
        return [str(n) if found else "none" for n, found in zip(nearest, has_vector, strict=True)]


def _read_gazetteer(path: str) -> list[str]:
    """Return the entries of a gazetteer file, each as it is written and, if that differs, in normal form."""
    lines = (line for line in read_lines(path) if line.strip())
    return [entry for line in lines for entry in dict.fromkeys((line, normal_form(line)))]


def _unit_vectors(vectors: Tensor) -> np.ndarray:
    """Scale each row of `vectors`, `[words, size]`, to length 1. A row of zeros stays as it is."""
    return torch.nn.functional.normalize(vectors.float(), dim=1).numpy()
