"""The base class of the linear taggers, and the two whose weights come from counting."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import length_mask, pad_by_mask
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.model import Description, Input
from neuralseq.options import call_checked
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.classical import ChainTagger
from neuralseq.tagging.decoding import ScoredBatch
from neuralseq.tagging.linear.extractor import BIAS, FeatureExtractor
from neuralseq.tagging.linear.features import FEATURE_DICTS, TokenFeatures, feature_tokens
from neuralseq.tagging.tagset import TagSet, TransitionRows


class LinearScores(NamedTuple):
    """A linear tagger's scores for a batch, before any normalisation.

    Attributes:
        emissions: The score of each tag at each token, `[batch, time, tags]`.
        transitions: The score of each pair of tags: `[from, to]`, or `[batch, time, from, to]` if features
            depend on the previous tag.
        start: The score of each first tag, `[tags]`.
        end: The score of each last tag, `[tags]`.
        mask: Bool `[batch, time]`, true at tokens and false at padding.
    """

    emissions: Tensor
    transitions: Tensor
    start: Tensor
    end: Tensor
    mask: Tensor

    @staticmethod
    def of(
        emissions: Tensor, token_transitions: Tensor | None, table: Tensor, mask: Tensor
    ) -> "LinearScores":
        """Pad the scores of concatenated sentences into a batch, and add the transition weights.

        Args:
            emissions: The scores of the token features, `[tokens, tags]`.
            token_transitions: The scores of the transition features, `[tokens × tags, tags]`, or None.
            table: The transition, start and end weights, `[tags + 2, tags]`.
            mask: Bool `[batch, time]`. Each row is true for as many positions as its sentence has tokens.
        """
        transitions, start, end = TransitionRows.of(table)
        if token_transitions is not None:
            transitions = transitions + pad_by_mask(token_transitions.view(-1, *transitions.shape), mask)
        return LinearScores(pad_by_mask(emissions, mask), transitions, start, end, mask)

    def constrained(self, tagset: TagSet) -> "LinearScores":
        """Return the scores with minus infinity for each transition, start and end the scheme forbids."""
        transitions, start, end = TransitionRows.of(tagset.transition_penalties)
        return self._replace(
            transitions=self.transitions + transitions, start=self.start + start, end=self.end + end
        )

    def chain(self) -> Chain:
        """Return the globally normalised distribution over tag sequences, as in a CRF."""
        return Chain(self.emissions, self.transitions, self.start, self.end, mask=self.mask)


class TrainingSet:
    """Training sentences as sparse feature matrices and gold tag numbers.

    Args:
        description: The model's description so far, from `ChainTagger.describe`.
        corpus: The training sentences.
        extraction: The options of `FeatureExtractor.survey`, such as `templates`.
        partial: Whether to accept partially annotated sentences. Otherwise they raise a `DataError`.

    Attributes:
        settings: The extractor's settings, to be saved with the model.
        tensors: The extractor's tensors, to be saved with the model.
        matrices: The features of all the tokens.
        paths: For each sentence, its gold path `[time]`, or its allowed tags `[time, tags]` if it is partial.
    """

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
            FeatureExtractor.survey, description["name"], extraction, corpus, layers
        )
        self.extractor = FeatureExtractor(self.settings, self.tensors, layers, self.tagset.tags)
        self.matrices = self.extractor.extract(corpus, grow=True)
        self.paths = list(map(self.tagset.encode_partial if partial else self.tagset.encode, corpus))


class LinearTagger(ChainTagger):
    """A tagger that scores a tag as the sum of its token's feature weights, plus a transition weight.

    Its subclasses differ in how they learn the weights. Besides the extractor's tensors, it saves:

    - `weight_indices` and `weight_values`: the non-zero weights of the flattened matrix `[features, tags]`.
    - `transition_table`: the transition, start and end weights `[tags + 2, tags]`; see `TransitionRows`.
    """

    def __init__(self, description: Description, tensors: Mapping[str, Tensor]) -> None:
        super().__init__(description, tensors)
        self._extractor = FeatureExtractor(description["extractor"], tensors, self.features, self.tagset.tags)
        self._weights = np.zeros((len(self._extractor.names), len(self.tagset)), np.float32)
        self._weights.put(tensors["weight_indices"].numpy(), tensors["weight_values"].numpy())
        self._table = tensors["transition_table"]

    def prepare(self, item: Input | Iterable[TokenFeatures]) -> Sentence:
        """Return an input as a sentence to annotate. A model of feature dicts takes its tokens' features."""
        takes_dicts = FEATURE_DICTS in self.description["extractor"]["functions"]
        if takes_dicts and not isinstance(item, Sentence | str):
            item = Sentence(feature_tokens(item))
        return super().prepare(item)  # type: ignore[arg-type]

    def feature_weights(self) -> dict[tuple[str, str], float]:
        """Return the non-zero weights by (feature, tag). A template's feature is named like `suffix2=ed`."""
        names, tags = self._feature_names(), self.tagset.tags
        used = np.argwhere(self._weights).tolist()
        return {(names[feature], tags[tag]): self._weights.item(feature, tag) for feature, tag in used}

    def transition_weights(self) -> dict[tuple[str | None, str | None], float]:
        """Return the non-zero weights by (tag, next tag). None stands for the sentence's start or end."""
        tags = self.tagset.tags
        pairs = [*product([*tags, None], tags), *product(tags, [None])]
        weights = self._table.flatten().tolist()
        return {pair: weight for pair, weight in zip(pairs, weights, strict=True) if weight}

    def score_batch(self, sentences: Sequence[Sentence]) -> ScoredBatch:
        scores = self._extractor.extract(sentences).scores(self._weights)
        mask = length_mask([len(sentence.tokens) for sentence in sentences])
        return ScoredBatch(sentences, self._normalise(LinearScores.of(*scores, self._table, mask)))

    def summary(self, top: int) -> dict[str, Any]:
        """Return the facts for `neuralseq inspect`, with the `top` strongest transitions and features."""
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
    def _from_weights(cls, data: TrainingSet, weights: np.ndarray, table: np.ndarray | None = None) -> Self:
        """Return a tagger with the learned weights. Features whose weights are all 0 are dropped.

        Args:
            data: The training set that the weights were learned from.
            weights: The feature weights, `[features, tags]`.
            table: The transition, start and end weights, `[tags + 2, tags]`. By default they are all 0.
        """
        num_tags, names = len(data.tagset), data.extractor.names
        table = np.zeros((num_tags + 2, num_tags)) if table is None else table
        used = np.count_nonzero(weights, axis=1) > 0
        used[BIAS] = True
        kept = torch.from_numpy(weights[used]).float().flatten()
        indices = kept.nonzero()[:, 0]
        extractor = data.settings | {"feature_names": [names[n] for n in np.flatnonzero(used).tolist()]}
        tensors = {
            "weight_indices": indices,
            "weight_values": kept[indices],
            "transition_table": torch.from_numpy(table).float(),
        }
        return cls(data.description | {"extractor": extractor}, data.tensors | tensors)

    def _normalise(self, scores: LinearScores) -> Chain:
        """Return the distribution that `scores` defines over the tag sequences that the scheme allows."""
        return scores.constrained(self.tagset).chain()

    def _feature_names(self) -> list[str]:
        """Return each feature's name as users see it: `group=value`, or the name from a feature dict."""
        return [
            value if group == FEATURE_DICTS else f"{group}={value}" if value else group
            for group, value in self._extractor.names
        ]


def _strongest(names: Sequence[str], weights: np.ndarray, top: int, *, sign: int) -> dict[str, float]:
    """Return by name the `top` most positive `weights` if `sign` is 1, or the most negative if it is -1."""
    order = np.argsort(-sign * weights, kind="stable")[:top]
    return {names[index]: float(weights[index]) for index in order.tolist() if sign * weights[index] > 0}


@register("most_frequent")
class MostFrequent(LinearTagger):
    """The baseline that gives each word its most frequent tag.

    An out-of-vocabulary word gets the most frequent tag of the whole corpus.
    """

    name = "most_frequent"

    @classmethod
    def fit(cls, corpus: Sequence[Sentence], targets: Sequence[str], features: Sequence[str]) -> Self:  # type: ignore[override]
        """Count each word's tags in the one layer of `targets`, and return the tagger."""
        data = TrainingSet(cls.describe(corpus, targets, features), corpus, {"templates": ["word"]})
        counts = _feature_tag_counts(data)
        prior = _tag_prior(counts)
        # The bias adds the log-prior back, so a word scores the log of its counts, and the prior breaks ties.
        weights = np.log1p(counts / (1e-3 * prior))
        weights[BIAS] = np.log(prior)
        return cls._from_weights(data, weights)


@register("naive_bayes")
class NaiveBayes(LinearTagger):
    """A naive Bayes classifier of each token: given the tag, the templates' values are independent."""

    name = "naive_bayes"
    takes_features = takes_vectors = True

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
        """Count how often each feature occurs with each tag, and return the tagger.

        Args:
            corpus: The tagged training sentences.
            targets: The one layer to predict.
            features: The layers to use as features, besides the words.
            smoothing: The constant added to every count. It must be above 0.
            **extraction: The options of `FeatureExtractor.survey`, such as `templates`.
        """
        data = TrainingSet(cls.describe(corpus, targets, features), corpus, extraction)
        token_features, transition_features = data.matrices
        if smoothing == 0 or transition_features is not None or token_features.data.min() < 0:
            raise ConfigError(
                "naive_bayes needs smoothing above 0, and features that are not negative and do not look "
                "at the previous tag; to use vectors, set model.clusters"
            )
        counts = _feature_tag_counts(data)
        _, groups = np.unique([group for group, _ in data.extractor.names], return_inverse=True)
        totals = np.zeros((groups.max() + 1, counts.shape[1]))
        np.add.at(totals, groups, counts + smoothing)
        weights = np.log((counts + smoothing) / totals[groups])
        weights[BIAS] = np.log(_tag_prior(counts))
        # Centring each feature's weights changes no probability, and makes the evidence for a tag positive.
        return cls._from_weights(data, weights - weights.mean(1, keepdims=True))


def _feature_tag_counts(data: TrainingSet) -> np.ndarray:
    """Return the sum of each feature's values over the tokens that have each tag, `[features, tags]`."""
    tags = np.eye(len(data.tagset), dtype=np.float32)[np.concatenate(data.paths)]
    return data.matrices.token_features.T @ tags


def _tag_prior(counts: np.ndarray) -> np.ndarray:
    """Return P(tag), `[tags]`, from `counts`, `[features, tags]`. Even a tag that never occurs is above 0."""
    return (counts[BIAS] + 1e-3) / counts[BIAS].sum()
