"""Choosing the layers to score, and the metrics that suit each."""

from collections.abc import Container, Iterable, Sequence

from neuralseq.constituency.metrics import BracketScores, LabelAccuracy
from neuralseq.corpus.corrections import CORRECT, INCORRECT
from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.schemes import BIO, Scheme, read_spans
from neuralseq.corpus.sentence import CORRECTION, DEFAULT_LAYER, DEPENDENCIES, LABEL, TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.dependency.metrics import ArcRules, AttachmentScores
from neuralseq.errors import ConfigError, DataError
from neuralseq.evaluation.metric import SentenceMetric
from neuralseq.spelling.metrics import CorrectionScores, DetectionScores, check_corrections
from neuralseq.tagging.metrics import Accuracy, NestedScores, SpanScores, inner_spans


def named_layers(target: str | Sequence[str] | None) -> list[str]:
    """The layers that a caller's `target` names, which may be none."""
    if target is None:
        return []
    names = [target] if isinstance(target, str) or not isinstance(target, Iterable) else list(target)
    if not all(isinstance(name, str) for name in names):
        raise ConfigError(f"target: expected the name of a layer, or a list of names, got {target!r:.80}")
    return names


def require_layer(sentences: Iterable[Sentence], layer: str, purpose: str) -> None:
    for sentence in sentences:
        if sentence.tokens:
            sentence.require(layer, purpose)


def shared_layers(gold: Sequence[Sentence], predicted: Sequence[Sentence]) -> list[str]:
    theirs, ours = (dict.fromkeys(layer for s in side for layer in s.layers) for side in (predicted, gold))
    # Under a header, the last column has a name of its own besides `tag`, and the name is the better guide.
    for layer in (getattr(predicted[0].source, "alias", None), DEFAULT_LAYER):
        if layer in ours and layer in theirs:
            return [layer if getattr(gold[0].source, "alias", None) != layer else DEFAULT_LAYER]
    shared = [layer for layer in ours if layer in theirs and tags_of(gold, layer) != {"_"}]
    if not shared:
        raise DataError(
            f"the two sides share no layer: {gold[0].place} has {', '.join(ours) or 'none'}, "
            f"and {predicted[0].place} has {', '.join(theirs) or 'none'}"
        )
    return [LABEL] if gold[0].labels_phrases and LABEL in shared else shared


def metrics_for(
    layer: str,
    gold: Sequence[Sentence],
    examples: Sequence[Sentence],
    vocabulary: Container[str] | None,
    predicted_scheme: Scheme,
    rules: ArcRules,
) -> list[SentenceMetric]:
    """The first has the headline. The arguments are as those of `Scorer`."""
    if layer == DEPENDENCIES:
        return [AttachmentScores(rules)]
    if layer == CORRECTION and any(layer in sentence.spans for sentence in gold):
        check_corrections([*gold, *examples])
        return [CorrectionScores()]
    if marks_errors([*gold, *examples], layer):
        return [DetectionScores(layer)]
    if layer == TREE and any(sentence.tree for sentence in gold):
        return [BracketScores()]
    if layer == LABEL and any(sentence.label is not None for sentence in gold):
        return [LabelAccuracy()]
    return _tagging_metrics(layer, gold, examples, vocabulary, predicted_scheme)


def tags_of(sentences: Sequence[Sentence], layer: str) -> set[str]:
    return {tag for sentence in sentences for tag in sentence.tags.get(layer, ())}


def marks_errors(sentences: Sequence[Sentence], layer: str) -> bool:
    known = {tag for tag in tags_of(sentences, layer) if not is_partial(tag)}
    return bool(known) and known <= {CORRECT, INCORRECT}


def _tagging_metrics(
    layer: str,
    gold: Sequence[Sentence],
    examples: Sequence[Sentence],
    vocabulary: Container[str] | None,
    predicted_scheme: Scheme,
) -> list[SentenceMetric]:
    both = [*gold, *examples]
    # Either side decides, so that a stray tag on the other is one error and not a change of metric.
    if not any(layer in sentence.spans for sentence in both):
        return [Accuracy(layer, vocabulary)]
    spans = (span for sentence in both for span in (*sentence.spans.get(layer, ()), *_read(sentence, layer)))
    metric = SpanScores(
        layer,
        {span.label for span in spans},
        predicted_scheme=predicted_scheme,
        gold_scheme=layer_scheme(gold, layer) or BIO,
    )
    tagged = all(layer in sentence.tags for sentence in both if sentence.tokens)
    is_nested = any(inner_spans(sentence.spans.get(layer, ())) for sentence in both)
    return [
        metric,
        *([NestedScores(layer)] if is_nested else []),
        *([Accuracy(layer, vocabulary, as_spans=True)] if tagged else []),
    ]


def _read(sentence: Sentence, layer: str) -> list[Span]:
    return read_spans(sentence.tags.get(layer, ()))
