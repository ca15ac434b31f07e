"""Between a layer of a sentence and the tag numbers that a model scores."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.partial import UNKNOWN, Role, any_partial, candidates, is_partial, roles
from neuralseq.corpus.schemes import BIO, OUTSIDE, Scheme, continues, read_spans, split_tag, unstack
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span, levels
from neuralseq.corpus.span_layers import layer_scheme
from neuralseq.errors import DataError, did_you_mean

logger = logging.getLogger(__name__)


class TagSet:
    """The tags that a model chooses among for one layer.

    Spans are learned in the model's own `scheme`, whatever the file used, and given back in BIO. A layer
    of plain tags has no scheme. Partly known tags mean something only in the training file's `given_scheme`.
    """

    def __init__(self, layer: str, tags: list[str], scheme: str | None, given_scheme: str = "bio") -> None:
        self.layer = layer
        self.tags = tags
        self.scheme = Scheme.named(scheme) if scheme else None
        self.given_scheme = Scheme.named(given_scheme)
        self._numbers = {tag: number for number, tag in enumerate(tags)}
        labels = dict.fromkeys(split_tag(tag)[1] for tag in tags if tag != OUTSIDE)
        self._labels = {label: number for number, label in enumerate(labels)}

    def __len__(self) -> int:
        return len(self.tags)

    @staticmethod
    def survey(corpus: Sequence[Sentence], layer: str, scheme: str) -> dict[str, Any]:
        """The constructor's arguments for a layer of the training data."""
        written = {tag for sentence in corpus for tag in sentence.tags.get(layer, ())}
        tags = {member for tag in written for member in candidates(tag)}
        if not all(layer in sentence.spans for sentence in corpus):
            if UNKNOWN in written and _marks_punctuation(corpus, layer):
                tags.add(UNKNOWN)
            arguments = {"layer": layer, "tags": sorted(tags), "scheme": None}
        else:
            labels = {span.label for sentence in corpus for span in sentence.spans[layer]}
            labels.update(span.label for tag in tags for span in read_spans([tag]))
            arguments = {"layer": layer, "tags": Scheme.named(scheme).tags(sorted(labels)), "scheme": scheme}
        if partial := set(filter(is_partial, written - tags)):
            if not tags:
                raise DataError(f"{corpus[0].place}: no tag of layer {layer!r} is known in the training data")
            count = sum(tag in partial for sentence in corpus for tag in sentence.tags.get(layer, ()))
            logger.info("%s tags of layer %r are unknown, or one of a set", f"{count:,}", layer)
            arguments["given_scheme"] = (layer_scheme(corpus, layer) or BIO).name
        return arguments

    @cached_property
    def transition_penalties(self) -> Tensor:
        """[tags + 2, tags]: minus infinity for each transition, start and end that the scheme forbids."""
        if self.scheme is None:
            return torch.zeros(len(self) + 2, len(self))
        return torch.tensor(self.scheme.table(self.tags)).float().log()

    @cached_property
    def joins(self) -> np.ndarray:
        """[tags, tags]: whether two neighbours are in one span."""
        return np.array([[continues(before, after) for after in self.tags] for before in self.tags])

    @cached_property
    def labels(self) -> np.ndarray:
        """[tags]: each tag's `label_number`, and -1 outside."""
        return np.array([-1 if tag == OUTSIDE else self.label_number(split_tag(tag)[1]) for tag in self.tags])

    @cached_property
    def in_bio(self) -> np.ndarray:
        """[labels + 1, 2]: by a label's number, the tag that opens its span and the one that goes on it."""
        return np.array([*(BIO.tags([label])[1:] for label in self._labels), [OUTSIDE] * 2], dtype=object)

    @cached_property
    def label_names(self) -> list[str]:
        return list(self._labels)

    def label_number(self, label: str) -> int:
        return self._labels[label]

    @cached_property
    def alike(self) -> Tensor:
        """[tags, tags]: whether two span tags are given back as the same one, as `B-PER` and `S-PER` are."""
        kinds = torch.from_numpy(2 * self.labels + self.joins.any(0))
        return kinds[:, None] == kinds

    def levels(self, sentence: Sentence) -> list[list[Span]]:
        """The sentence's spans by depth, each span once."""
        try:
            return levels(dict.fromkeys(sentence.spans.get(self.layer, ())))
        except ValueError as error:
            raise DataError(f"{sentence.place}: {error}; spans may nest, but not cross") from None

    def first_nested(self, corpus: Sequence[Sentence]) -> Sentence | None:
        return next((s for s in corpus if self.scheme and len(self.levels(s)) > 1), None)

    def is_partial(self, tags: Sequence[str]) -> bool:
        return any_partial([tag for tag in set(tags) if tag not in self._numbers])

    def encode(self, sentence: Sentence) -> np.ndarray:
        """[time]: the one path of a sentence whose tags are all known."""
        if self.is_partial(sentence.tags.get(self.layer, ())):
            raise DataError(
                f"{sentence.place}: this model cannot learn from partly known tags; choose crf or bilstm_crf"
            )
        return self.supervision(sentence)

    def supervision(self, sentence: Sentence) -> np.ndarray:
        """The outermost path [time], or where tags are partial, what is `allowed`."""
        tags = sentence.tags.get(self.layer, [])
        if self.is_partial(tags):
            return self.allowed(sentence, tags, self.given_scheme)
        if self.scheme is not None:
            return self.path(next(iter(self.levels(sentence)), []), len(sentence))
        return np.array([self._numbers[tag] for tag in tags], np.int32)

    def path(self, spans: Sequence[Span], length: int) -> np.ndarray:
        """[length], for spans of one level."""
        assert self.scheme is not None
        return np.array([self._numbers[tag] for tag in self.scheme.write(spans, length)], np.int32)

    def allowed(self, sentence: Sentence, tags: Sequence[str], scheme: Scheme) -> np.ndarray:
        """bool [time, tags]: the choices that agree with `tags`, which if they mark spans are in `scheme`."""
        if len(tags) != len(sentence):
            raise DataError(
                f"{sentence.place}: {len(sentence)} tokens, but {len(tags)} tags of {self.layer!r}"
            )
        if self.scheme is None:
            options = [[tag] if tag in self._numbers else candidates(tag) for tag in tags]
        else:
            options = [
                [t for r in each for t in self._tags_of(r)] for each in roles(unstack(tags)[0], scheme)
            ]
        allowed = np.zeros((len(tags), len(self)), bool)
        for row, names in zip(allowed, options, strict=True):
            if unknown := [name for name in names if name not in self._numbers]:
                raise DataError(
                    f"{sentence.place}: the model has no tag {unknown[0]!r}; {did_you_mean(unknown[0], self.tags)}"
                )
            row[[self._numbers[name] for name in names] or slice(None)] = True
        if self.scheme is not None and not self._has_path(allowed):
            raise DataError(f"{sentence.place}: no well-formed spans agree with the tags {' '.join(tags)}")
        return allowed

    def decode(self, path: Sequence[int]) -> list[str]:
        tags = [self.tags[number] for number in path]
        return tags if self.scheme is None else BIO.write(read_spans(tags), len(tags))

    def _tags_of(self, role: Role | None) -> list[str]:
        assert self.scheme is not None
        return [OUTSIDE] if role is None else self.scheme.tags_at(*role)

    def _has_path(self, allowed: np.ndarray) -> bool:
        possible = self.transition_penalties.numpy() == 0
        reached = possible[-2]
        for row in allowed[:-1]:
            reached = (reached & row) @ possible[:-2]
        return bool((reached & allowed[-1] & possible[-1]).any())


def _marks_punctuation(corpus: Sequence[Sentence], layer: str) -> bool:
    """Some tag sets give a question mark its own tag `?`, which then does not mean unknown."""
    pairs = (pair for s in corpus for pair in zip(s.tokens, s.tags[layer], strict=True))
    return not any(tag == UNKNOWN and any(map(str.isalnum, token)) for token, tag in pairs)
