"""Data in which only some of a model's span labels are marked, as the setting `data.annotated` says."""

from collections.abc import Mapping, Sequence
from copy import copy

from neuralseq.corpus.notation import any_of
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.schemes import BIO, OUTSIDE
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, did_you_mean


class AnnotatedLabels:
    """The labels that are marked in some data. Where the data has `O`, any other label may be right.

    Args:
        marked: The labels that are marked.
        labels: All the labels of each of the model's layers of spans.

    Attributes:
        others: For each layer that has a marked label, its labels that are not marked.
    """

    def __init__(self, marked: Sequence[str], labels: Mapping[str, Sequence[str]]) -> None:
        known = [label for each in labels.values() for label in each]
        if not known:
            raise ConfigError(f"data.annotated is for spans; in other layers, mark an unknown tag {UNKNOWN}")
        if unknown := [label for label in marked if label not in known]:
            raise ConfigError(
                f"data.annotated has the label {unknown[0]!r}, which neither the model nor the training data "
                f"has; {did_you_mean(unknown[0], known)}"
            )
        self.marked = frozenset(marked)
        self.others = {
            layer: [label for label in each if label not in self.marked]
            for layer, each in labels.items()
            if not self.marked.isdisjoint(each)
        }

    def partial_tags(self, sentence: Sentence) -> dict[str, list[str]]:
        """Return, for each layer in `others`, the partial BIO tags that say what is known of `sentence`."""
        partial = {}
        for layer, others in self.others.items():
            unmarked = any_of(BIO.tags(others))
            certain = BIO.write(sentence.spans[layer], len(sentence))
            # Outside the certain spans, a token is tagged `O`, or else it is in a span that is in doubt.
            outside = [unmarked if tag == OUTSIDE else UNKNOWN for tag in sentence.tags.get(layer, certain)]
            partial[layer] = [a if a != OUTSIDE else b for a, b in zip(certain, outside, strict=True)]
        return partial

    def are_partial(self, gold: Sequence[Sentence]) -> list[bool]:
        """Return whether each dev or test sentence is partly marked: whether its file has no other label."""
        files = [sentence.source and sentence.source.name for sentence in gold]
        complete = {
            file
            for file, sentence in zip(files, gold, strict=True)
            for layer in self.others
            if any(span.label not in self.marked for span in sentence.spans.get(layer, ()))
        }
        return [file not in complete for file in files]

    def only_marked(self, sentence: Sentence) -> Sentence:
        """Return a copy of a predicted `sentence` without its spans of the other labels."""
        spans = {layer: [s for s in sentence.spans[layer] if s.label in self.marked] for layer in self.others}
        sentence = copy(sentence)
        sentence.spans = sentence.spans | spans
        sentence.tags = sentence.tags | {layer: BIO.write(own, len(sentence)) for layer, own in spans.items()}
        return sentence
