"""The spaCy component, which gives the sentences of Docs to a model and writes its predictions back."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from spacy.pipeline import Pipe
from spacy.tokens import Doc
from spacy.training import Example
from spacy.util import minibatch

from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.schemes import BILOU, OUTSIDE
from neuralseq.corpus.sentence import TREE, WORDS
from neuralseq.corpus.span import Span, covered, in_order
from neuralseq.corpus.tree import WRAPPERS
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.spacy import annotations
from neuralseq.formats.spacy.attributes import ENTS
from neuralseq.formats.spacy.segments import (
    Segment,
    guessed_starts,
    inner_positions,
    mark_starts,
    marked_starts,
    split_doc,
)
from neuralseq.integrations.spacy.holder import ModelHolder
from neuralseq.integrations.spacy.layers import (
    CATS,
    DEP,
    check_attributes,
    declare_extensions,
    feature_attributes,
    kinds_of,
    score_layer,
    target_attributes,
)
from neuralseq.model import Model


class Component(ModelHolder, Pipe):
    """Annotates Docs with a trained model. The arguments are those of `make_component`."""

    def __init__(
        self, name: str, path: str | list[str] | None, options: Mapping[str, Any], layers: Mapping[str, str]
    ) -> None:
        check_attributes(layers)
        self.name, self._chosen = name, dict(layers)
        self._targets: dict[str, str] = {}
        self._features: dict[str, list[str]] = {}
        self._labels: dict[str, list[str]] = {}
        super().__init__(path, options)

    def prepare(self, model: Model) -> None:
        """Choose the attributes of the model's layers, or raise a `ConfigError` if it is a segmenter."""
        if WORDS in model.targets:
            raise ConfigError(
                "this model finds words, and a component cannot change the tokens of a Doc; "
                'make it the tokenizer of the pipeline, with "@tokenizers": "neuralseq.Tokenizer.v1"'
            )
        self._targets = target_attributes(model, self._chosen)
        self._features = feature_attributes(model, self._chosen)
        self._labels = {layer: list(kind.labels) for layer, kind in kinds_of(model).items()}
        declare_extensions(self._targets)

    @property
    def labels(self) -> tuple[str, ...]:
        """The tags, types of spans, relations and classes that the model predicts, once it is loaded."""
        return tuple(dict.fromkeys(label for labels in self._labels.values() for label in labels))

    def initialize(self, get_examples: Any, *, nlp: Any = None) -> None:
        """Load the model, or raise the error that prevents it. spaCy's arguments are not used."""
        self.get_model()

    def __call__(self, doc: Doc) -> Doc:
        """Annotate one Doc in place, and return it."""
        self._annotate([doc])
        return doc

    def pipe(self, stream: Iterable[Doc], *, batch_size: int = 128) -> Iterator[Doc]:
        """Annotate and yield the Docs. The model gets the sentences of `batch_size` Docs at once."""
        error_handler = self.get_error_handler()
        for docs in minibatch(stream, size=batch_size):
            try:
                self._annotate(docs)
            except Exception as error:
                error_handler(self.name, self, docs, error)
            else:
                yield from docs

    def score(self, examples: Iterable[Example], **options: Any) -> dict[str, Any]:
        """Return spaCy's usual scores for each attribute that the model fills, for `nlp.evaluate`."""
        self.get_model()
        examples = list(examples)
        scores: dict[str, Any] = {}
        for layer, attribute in self._targets.items():
            scores |= score_layer(examples, attribute, self._labels[layer])
        return scores

    def _annotate(self, docs: Sequence[Doc]) -> None:
        """Annotate a batch of Docs in place."""
        model = self.get_model()
        inputs = [self._read(doc, str(number), model) for number, doc in enumerate(docs)]
        results = model.stream(segment.sentence for segments in inputs for segment in segments)
        for doc, segments in zip(docs, inputs, strict=True):
            self._write(doc, [segment._replace(sentence=next(results)) for segment in segments])

    def _is_classified_whole(self, doc: Doc) -> bool:
        """Return whether `doc` is one input: if it has no sentences, and only its class is predicted."""
        return list(self._targets.values()) == [CATS] and not doc.has_annotation("SENT_START")

    def _read(self, doc: Doc, document: str, model: Model) -> list[Segment]:
        """Return the segments of a Doc, whose sentences have the features and fixed tags for `model`."""
        starts, entities = marked_starts(doc), annotations.get_entities(doc)
        if not self._is_classified_whole(doc):
            inner = inner_positions(((entity.start, entity.end) for entity in entities), len(doc))
            starts |= guessed_starts(doc, model.splitter) - inner
        segments = split_doc(doc, starts, document)
        for layer, attributes in self._features.items() if segments[0].words else ():
            attribute = next((name for name in attributes if annotations.has_attribute(doc, name)), None)
            if attribute is None:
                raise DataError(
                    f"the model of {self.name!r} takes the layer {layer!r} as a feature, but the Doc has no "
                    f"{' or '.join(attributes)}; add the component after one that sets it, "
                    f'or name another attribute in the config, as in {{"layers": {{"{layer}": "pos"}}}}'
                )
            annotations.get_layer(doc, segments, layer, attribute)
        for layer, attribute in self._targets.items():
            if attribute == ENTS:
                _fix_entities(doc, segments, layer, self._labels[layer])
        return segments

    def _write(self, doc: Doc, segments: Sequence[Segment]) -> None:
        """Write the predictions in the sentences of `segments` into their Doc."""
        if not self._is_classified_whole(doc):
            mark_starts(doc, segments)
        for _, _, _, sentence in segments if TREE in self._targets else ():
            phrases = sentence.tree.phrases if sentence.tree and sentence.tokens else ()
            sentence.spans[TREE] = [phrase for phrase in phrases if phrase.label not in WRAPPERS]
        for layer, attribute in self._targets.items():
            if attribute == DEP:
                annotations.set_dependencies(doc, segments)
            elif attribute == CATS:
                annotations.set_cats(doc, segments, self._labels[layer])
            elif attribute == ENTS:
                _add_entities(doc, segments, layer, as_group=layer not in self._chosen)
            else:
                annotations.set_layer(doc, segments, layer, attribute)


def _fix_entities(doc: Doc, segments: Sequence[Segment], layer: str, labels: Sequence[str]) -> None:
    """Make the model decode around the entities that `doc` has, and around its blocked tokens.

    Args:
        doc: The Doc as the earlier components left it.
        segments: Its segments, whose sentences get `fixed` tags.
        layer: The model's layer of entities.
        labels: The labels of that layer. An entity with another label is outside every span for the model.
    """
    blocked = (Span(position, position + 1, "") for position in annotations.blocked_positions(doc))
    found = annotations.by_sentence([*annotations.get_entities(doc), *blocked], segments)
    for (_, _, _, sentence), spans in zip(segments, found, strict=True):
        for span in spans:
            tags = sentence.fixed.setdefault(layer, [UNKNOWN] * len(sentence))
            size, is_known = span.end - span.start, bool(span.label) and span.label in labels
            # Unlike BIO, BILOU marks where a span ends, so the model cannot make it longer.
            own = BILOU.write([Span(0, size, span.label)], size) if is_known else [OUTSIDE] * size
            tags[span.start : span.end] = own


def _add_entities(doc: Doc, segments: Sequence[Segment], layer: str, *, as_group: bool) -> None:
    """Add the predicted spans of `layer` to the entities of `doc`, and with `as_group` to its span group."""
    earlier, predicted = annotations.get_entities(doc), annotations.in_doc(segments, layer)
    taken = covered(earlier)
    # A prediction can still overlap an entity: if that crosses a sentence, or the model's scheme is IO.
    outer = set(annotations.outermost(predicted)).difference(earlier)
    refused = covered(span for span in outer if not taken.isdisjoint(range(span.start, span.end)))
    group = [span for span in annotations.get_group(doc, layer) if covered([span]) <= taken]
    scores = {span: span.confidence for span in (*predicted, *group) if span.confidence is not None}
    kept = dict.fromkeys([*earlier, *group, *(span for span in predicted if span.start not in refused)])
    spans = in_order(replace(span, confidence=scores.get(span, 1.0)) for span in kept)
    annotations.set_entities(doc, spans)
    if as_group:
        annotations.set_group(doc, layer, spans)
