"""The linear-chain CRF over sparse features, which also accepts the feature dicts of python-crfsuite."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from torch import Tensor

from neuralseq.corpus.sentence import DEFAULT_LAYER, Sentence
from neuralseq.errors import DataError
from neuralseq.model import Input
from neuralseq.options import call_checked
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.linear.conditional import ConditionalTagger
from neuralseq.tagging.linear.extractor import BIAS
from neuralseq.tagging.linear.features import FEATURE_DICTS, TokenFeatures, feature_tokens
from neuralseq.tagging.linear.objective import LearnedWeights, Objective
from neuralseq.tagging.linear.optimizers import lbfgs
from neuralseq.tagging.linear.tagger import LinearScores, TrainingSet
from neuralseq.tagging.tagset import TagSet, negative_log_likelihood


@register("crf")
class FeatureCRF(ConditionalTagger):
    """A linear-chain conditional random field over sparse features (Lafferty, McCallum and Pereira 2001).

    It gives probability only to the tag sequences that the tag scheme allows. `model=crf` trains one on a
    corpus, with feature templates and gazetteers, and `fit_dicts` trains one on features of your own.

    Example:
        >>> items = [[{"word": "ada", "title": True}, {"word": "left"}]]
        >>> model = FeatureCRF.fit_dicts(items, [["B-PER", "O"]])
        >>> model.predict(items)[0].tags["tag"]
        ['B-PER', 'O']
        >>> marginals = model.chain(items).marginals  # [sequences, time, tags], in the order of `model.tags`
    """

    name = "crf"
    _learns_partial_tags = True

    @classmethod
    def fit_dicts(
        cls,
        items: Iterable[Iterable[TokenFeatures]],
        labels: Iterable[Iterable[str]],
        *,
        l1: float = 0.05,
        l2: float = 0.1,
        iterations: int = 100,
        optimizer: str = "lbfgs",
        learning_rate: float = 0.3,
    ) -> Self:
        """Train a CRF on given features of each token, as python-crfsuite does.

        The model predicts the layer `tag`. Its inputs must have the same form as `items`.

        Args:
            items: For each sequence, each token's features, as a `feature_function` returns them.
            labels: For each sequence, each token's label. Labels are plain tags, not read as spans.
            l1: The strength of the L1 penalty, on the weights' absolute values; CRFsuite's `c1`.
            l2: The strength of the L2 penalty, on the weights' squares; CRFsuite's `c2`.
            iterations: The most iterations of L-BFGS, or the number of passes of SGD.
            optimizer: "lbfgs", or "sgd", which needs about 15 iterations.
            learning_rate: The learning rate of SGD. L-BFGS ignores it.
        """
        options = {
            "functions": [FEATURE_DICTS],
            "l1": l1,
            "l2": l2,
            "iterations": iterations,
            "optimizer": optimizer,
            "learning_rate": learning_rate,
        }
        return call_checked(cls.fit, cls.name, options, _as_corpus(items, labels), [DEFAULT_LAYER], [])

    @classmethod
    def fit_as_crfsuite(
        cls,
        corpus: Sequence[Sentence],
        *,
        min_freq: float,
        all_possible_states: bool,
        all_possible_transitions: bool,
        **optimisation: Any,
    ) -> Self:
        """Train and return the model that CRFsuite would, which has no bias and no start or end scores.

        Args:
            corpus: Non-empty sentences of `FeatureToken`s. Their layer `tag` is read as plain tags.
            min_freq: A feature and a tag get a weight only if the feature's values at the tokens with that
                tag add up to at least this. Two tags must be neighbours at least this often.
            all_possible_states: Whether a feature and a tag that never occur together count as a sum of 0.
                Otherwise they never get a weight.
            all_possible_transitions: The same, for two tags that are never neighbours.
            **optimisation: The options of `lbfgs`.
        """
        # CRFsuite numbers the tags in the order in which they occur, which decides between equal scores.
        tags = list(dict.fromkeys(tag for sentence in corpus for tag in sentence.tags[DEFAULT_LAYER]))
        corpus = sorted(corpus, key=len)
        description = cls.describe(corpus, [DEFAULT_LAYER], [])
        description["tagset"] = {"layer": DEFAULT_LAYER, "tags": tags, "scheme": None}
        data = TrainingSet(description, corpus, {"functions": [FEATURE_DICTS]})

        def frequent(
            pairs: np.ndarray, values: np.ndarray | None, rows: int, with_unseen: bool
        ) -> np.ndarray:
            """Return which cells of a matrix `[rows, tags]` get a weight, given each occurrence's cell."""
            counts, sums = (np.bincount(pairs, each, rows * len(tags)) for each in (None, values))
            return ((sums >= min_freq) & ((counts > 0) | with_unseen)).reshape(rows, len(tags))

        # A feature with the value 0 occurs too, but the sparse matrices leave it out.
        tokens, features, values = data.extractor.call_function(FEATURE_DICTS, corpus)
        pairs = features.astype(np.int64) * len(tags) + np.concatenate(data.paths)[tokens]
        states = frequent(pairs, values, len(data.extractor.names), all_possible_states)
        states[BIAS] = False
        pairs = np.concatenate([path[:-1] * len(tags) + path[1:] for path in data.paths])
        table = np.pad(frequent(pairs, None, len(tags), all_possible_transitions), ((0, 2), (0, 0)))

        objective = Objective(data, LearnedWeights(states, table), cls._loss)
        weights = lbfgs(objective.total_loss(), objective.initial, **optimisation)
        return cls._from_weights(data, *objective.unpack(weights))

    if TYPE_CHECKING:  # These inherited methods accept the same inputs as `prepare`.

        def predict(self, inputs: Iterable[Input | Iterable[TokenFeatures]] | str) -> list[Sentence]: ...

        def stream(self, inputs: Iterable[Input | Iterable[TokenFeatures]] | str) -> Iterator[Sentence]: ...

        def chain(self, inputs: Sequence[Input | Iterable[TokenFeatures]]) -> Chain: ...

    @classmethod
    def _loss(cls, tagset: TagSet, scores: LinearScores, tags: Tensor) -> Tensor:
        return negative_log_likelihood(scores.constrained(tagset).chain(), tags)


def _as_corpus(items: Iterable[Iterable[TokenFeatures]], labels: Iterable[Iterable[str]]) -> list[Sentence]:
    """Check the arguments of `fit_dicts`, and return each non-empty sequence as a tagged sentence."""
    rows, paths = list(map(feature_tokens, items)), [list(path) for path in labels]
    if len(rows) != len(paths):
        raise DataError(f"{len(rows)} sequences of items, but {len(paths)} of labels")
    corpus = []
    for number, (row, path) in enumerate(zip(rows, paths, strict=True)):
        if len(row) != len(path):
            raise DataError(f"items[{number}] has {len(row)} tokens, but labels[{number}] has {len(path)}")
        if wrong := [label for label in path if not isinstance(label, str)]:
            raise DataError(f"expected strings in labels[{number}], got {wrong[0]!r}")
        if row:
            corpus.append(Sentence(row, {DEFAULT_LAYER: path}))
    if not corpus:
        raise DataError("expected at least one sequence that is not empty")
    return corpus
