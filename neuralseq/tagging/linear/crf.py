"""The linear-chain CRF over sparse features, which also accepts the feature dicts of python-crfsuite."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Self

from torch import Tensor

from neuralseq.corpus.sentence import DEFAULT_LAYER, Sentence
from neuralseq.errors import DataError
from neuralseq.model import Input
from neuralseq.options import call_checked
from neuralseq.registry import register
from neuralseq.structures.chain import Chain
from neuralseq.tagging.linear.conditional import ConditionalTagger
from neuralseq.tagging.linear.features import FEATURE_DICTS, FeatureToken, TokenFeatures
from neuralseq.tagging.linear.tagger import LinearScores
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

    def prepare(self, item: Input | Iterable[TokenFeatures]) -> Sentence:
        """Return an input as a sentence to annotate. After `fit_dicts`, an input is its tokens' features."""
        takes_dicts = FEATURE_DICTS in self.description["extractor"]["functions"]
        if takes_dicts and not isinstance(item, Sentence | str):
            item = Sentence([FeatureToken.of(features) for features in item])
        return super().prepare(item)  # type: ignore[arg-type]

    if TYPE_CHECKING:  # These inherited methods accept the same inputs as `prepare`.

        def predict(self, inputs: Iterable[Input | Iterable[TokenFeatures]] | str) -> list[Sentence]: ...

        def stream(self, inputs: Iterable[Input | Iterable[TokenFeatures]] | str) -> Iterator[Sentence]: ...

        def chain(self, inputs: Sequence[Input | Iterable[TokenFeatures]]) -> Chain: ...

    @classmethod
    def _loss(cls, tagset: TagSet, scores: LinearScores, tags: Tensor) -> Tensor:
        return negative_log_likelihood(scores.constrained(tagset).chain(), tags)


def _as_corpus(items: Iterable[Iterable[TokenFeatures]], labels: Iterable[Iterable[str]]) -> list[Sentence]:
    """Check the arguments of `fit_dicts`, and return each non-empty sequence as a tagged sentence."""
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
