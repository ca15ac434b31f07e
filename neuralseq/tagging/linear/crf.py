"""The CRF over sparse features, which may also be given as python-crfsuite takes them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Self

from torch import Tensor

from neuralseq.corpus.sentence import DEFAULT_LAYER, Sentence
from neuralseq.errors import DataError
from neuralseq.model import Input
from neuralseq.options import call_checked
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging import supervision
from neuralseq.tagging.linear.conditional import ConditionalTagger
from neuralseq.tagging.linear.functions import GIVEN, FeatureToken, TokenFeatures
from neuralseq.tagging.linear.scores import LinearScores
from neuralseq.tagging.tagset import TagSet


@register("crf")
class FeatureCRF(ConditionalTagger):
    """The linear-chain CRF (Lafferty, McCallum and Pereira 2001), among the paths that the tag scheme allows.

    `model=crf` trains one on a corpus, and `fit_dicts` on features of your own.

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
        """Train as python-crfsuite does. The model predicts the layer `tag`, for sequences like `items`.

        Args:
            items: For each sequence, each token's features, as a `feature_function` returns them.
            labels: For each sequence, each token's label. They are not read as spans.
            l1: The penalty on the sum of the weights' sizes; CRFsuite's `c1`.
            l2: The penalty on the sum of their squares; CRFsuite's `c2`.
            iterations: The most passes over the data.
            optimizer: "lbfgs", or "sgd", which needs about 15 iterations.
            learning_rate: For "sgd".
        """
        options = {
            "functions": [GIVEN],
            "l1": l1,
            "l2": l2,
            "iterations": iterations,
            "optimizer": optimizer,
            "learning_rate": learning_rate,
        }
        return call_checked(cls.fit, cls.name, options, _as_corpus(items, labels), [DEFAULT_LAYER], [])

    def prepare(self, item: Input | Iterable[TokenFeatures]) -> Sentence:
        if GIVEN in self.description["extractor"]["functions"] and not isinstance(item, Sentence | str):
            item = Sentence([FeatureToken.of(features) for features in item])
        return super().prepare(item)  # type: ignore[arg-type]

    if TYPE_CHECKING:  # They take whatever `prepare` does.

        def predict(self, inputs: Iterable[Input | Iterable[TokenFeatures]] | str) -> list[Sentence]: ...

        def stream(self, inputs: Iterable[Input | Iterable[TokenFeatures]] | str) -> Iterator[Sentence]: ...

        def chain(self, inputs: Sequence[Input | Iterable[TokenFeatures]]) -> Chain: ...

    @classmethod
    def _loss(cls, tagset: TagSet, scores: LinearScores, tags: Tensor) -> Tensor:
        return supervision.loss(scores.within(tagset).chain(), tags)


def _as_corpus(items: Iterable[Iterable[TokenFeatures]], labels: Iterable[Iterable[str]]) -> list[Sentence]:
    rows, paths = [list(map(FeatureToken.of, row)) for row in items], [list(path) for path in labels]
    if len(rows) != len(paths):
        raise DataError(f"{len(rows)} sequences of items, but {len(paths)} of labels")
    corpus = []
    for number, (row, path) in enumerate(zip(rows, paths, strict=True)):
        if len(row) != len(path):
            raise DataError(f"items[{number}] has {len(row)} tokens, but labels[{number}] has {len(path)}")
        if wrong := [label for label in path if not isinstance(label, str)]:
            raise DataError(f"expected strings in labels[{number}], got {wrong[0]!r}")
        if row:
            corpus.append(Sentence(list(row), {DEFAULT_LAYER: path}))
    if not corpus:
        raise DataError("expected at least one sequence that is not empty")
    return corpus
