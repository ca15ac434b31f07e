"""Nested named entity recognition: a second CRF, run again and again inside the spans found so far."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.batching import group_by_length, length_mask, pad
from neuralseq.corpus.partial import UNKNOWN, is_partial
from neuralseq.corpus.schemes import BIO, OUTSIDE, unstack
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span, in_order
from neuralseq.nn.batch import Tensors
from neuralseq.nn.crf import CRF, crf_rows
from neuralseq.nn.vocabulary import Rows, label_rows
from neuralseq.structures.chain import Chain
from neuralseq.tagging.decoding import THRESHOLD_TOLERANCE, Decoding, ScoredBatch
from neuralseq.tagging.tagset import TagSet

_HIDDEN_SIZE = 128
_BATCH_TOKENS = 8192


class InnerExample(NamedTuple):
    """A training example for `InnerSpans`.

    Attributes:
        parent: A gold span.
        path: The tag numbers that mark the spans directly inside the parent, one for each of its tokens.
    """

    parent: Span
    path: np.ndarray


class InnerSpans(nn.Module):
    """The part of a `TagHead` that finds the spans inside a parent span.

    It tags each token of the parent from the token's encoder state and its tag in the parent, such as
    `B-ORG`. All depths of nesting share the same weights.

    Args:
        input_size: The size of the encoder's states.
        tagset: The head's tags. They must mark spans.
    """

    def __init__(self, input_size: int, tagset: TagSet) -> None:
        super().__init__()
        assert tagset.scheme is not None
        self.tagset = tagset
        self.projection = nn.Linear(input_size, _HIDDEN_SIZE)
        self.parent_tags = nn.Embedding(len(tagset), _HIDDEN_SIZE)
        self.emissions = nn.Linear(_HIDDEN_SIZE, len(tagset))
        self.crf = CRF.for_scheme(tagset.tags, tagset.scheme.name)

    def named_rows(self) -> dict[str, Rows]:
        """Return the rows of the weights that grow with the tags, as `Part.named_rows` does."""
        tags = self.tagset.tags
        return {"parent_tags.weight": Rows(tags), **label_rows("emissions", tags), **crf_rows("crf", tags)}

    def example(self, sentence: Sentence) -> list[InnerExample]:
        """Return a training example for every gold span of the sentence, even one with nothing inside."""
        levels = self.tagset.spans_by_depth(sentence)
        return [
            InnerExample(span, self._path(span, [s for s in inner if span.start <= s.start < span.end]))
            for outer, inner in zip(levels, [*levels[1:], []], strict=False)
            for span in outer
        ]

    def collate(self, examples: Sequence[list[InnerExample]]) -> Tensors:
        """Return the `gold` argument of `loss`, from the examples of each sentence of a batch."""
        parents = [(row, example.parent) for row, each in enumerate(examples) for example in each]
        paths = [example.path for each in examples for example in each]
        # The row of padding gives a batch with no spans a loss too, so that every weight has a gradient.
        return {**self._inputs(parents), "inner_tags": pad([*paths, [0]])}

    def loss(self, states: Tensor, gold: Tensors) -> Tensor:
        """Return the negative log-likelihood of the inner spans, summed over all the parents in a batch.

        Args:
            states: The encoder's output, `[batch, time, input_size]`.
            gold: The result of `collate`.
        """
        return -self._chain(states, gold).log_prob(gold["inner_tags"]).sum()

    def annotate(self, states: Tensor, sentences: Sequence[Sentence], decoding: Decoding) -> None:
        """Add the inner spans, at every depth, to sentences whose outermost spans have been predicted.

        An inner span's confidence is its own probability times the confidence of its parent.

        Args:
            states: The encoder's output, `[batch, time, input_size]`.
            sentences: The sentences of the batch. Their spans and tags are written to.
            decoding: The head's decoding options.
        """
        layer, plain = self.tagset.layer, decoding.plain()
        parents = [(row, span) for row, sentence in enumerate(sentences) for span in sentence.spans[layer]]
        seen, depth = set(parents), 1
        while parents:
            pieces = [self._span_as_sentence(sentences[row], span, depth) for row, span in parents]
            # Batch by length. Otherwise thousands of short spans could all be padded to one long one.
            for group in group_by_length(range(len(pieces)), list(map(len, pieces)), _BATCH_TOKENS):
                inputs = self._inputs([parents[n] for n in group])
                inputs = {name: rows[:-1].to(states.device) for name, rows in inputs.items()}
                batch = ScoredBatch([pieces[n] for n in group], self._chain(states, inputs))
                plain.annotate(batch, self.tagset)
            found = [
                (row, span)
                for (row, parent), piece in zip(parents, pieces, strict=True)
                for span in _in_sentence(piece.spans[layer], parent, sentences[row], decoding.threshold)
            ]
            # A span may be as long as its parent, so the loop ends only because repeated spans are dropped.
            parents, depth = [item for item in found if item not in seen], depth + 1
            seen.update(parents)
            for row, span in parents:
                sentences[row].spans[layer].append(span)
        for sentence in sentences:
            sentence.spans[layer] = in_order(sentence.spans[layer])
            sentence.tags[layer] = BIO.write(sentence.spans[layer], len(sentence))

    def _path(self, parent: Span, spans: Sequence[Span]) -> np.ndarray:
        """Return the tag numbers that mark `spans`, one for each token of the `parent` that contains them."""
        shifted = [Span(span.start - parent.start, span.end - parent.start, span.label) for span in spans]
        return self.tagset.encode_spans(shifted, parent.end - parent.start)

    def _inputs(self, parents: Sequence[tuple[int, Span]]) -> Tensors:
        """Return the inputs of `_chain`, with a row for each parent span and a last row of padding only.

        Args:
            parents: Each parent span, after the index of its sentence in the batch.

        Returns:
            `rows`, `[spans + 1]`: the index of each span's sentence. Then, each `[spans + 1, longest]`:
            the `positions` of its tokens, the `parent_tags` that mark the span itself, and the mask `inside`.
        """
        inside = length_mask([*(span.end - span.start for _, span in parents), 1])
        inside[-1] = False
        return {
            "rows": torch.tensor([*(row for row, _ in parents), 0]),
            "positions": pad([*(range(span.start, span.end) for _, span in parents), [0]]),
            "parent_tags": pad([*(self._path(span, [span]) for _, span in parents), [0]]),
            "inside": inside,
        }

    def _chain(self, states: Tensor, inputs: Tensors) -> Chain:
        """Return the distribution over the tags inside each parent span of `inputs`, which `_inputs` made."""
        hidden = self.projection(states[inputs["rows"][:, None], inputs["positions"]])
        hidden = (hidden + self.parent_tags(inputs["parent_tags"])).relu()
        return self.crf(self.emissions(hidden), inputs["inside"])

    def _span_as_sentence(self, sentence: Sentence, parent: Span, depth: int) -> Sentence:
        """Return the tokens of `parent` as a new sentence, with its fixed tags at this nesting `depth`."""
        piece = Sentence(sentence.tokens[parent.start : parent.end], source=sentence.source)
        if fixed := sentence.fixed.get(self.tagset.layer, [])[parent.start : parent.end]:
            level = next(iter(unstack(fixed)[depth:]), [OUTSIDE] * len(fixed))
            piece.fixed[self.tagset.layer] = [
                UNKNOWN if is_partial(stacked) else tag for stacked, tag in zip(fixed, level, strict=True)
            ]
        return piece


def _in_sentence(spans: Sequence[Span], parent: Span, sentence: Sentence, threshold: float) -> Iterator[Span]:
    """Yield `spans`, whose positions count from the start of `parent`, as spans of the whole `sentence`.

    Each confidence is multiplied by the parent's, and a span that then falls below `threshold` is dropped.
    """
    for span in spans:
        confidence = (parent.confidence or 0.0) * (span.confidence or 0.0)
        if confidence >= threshold - THRESHOLD_TOLERANCE:
            yield sentence.span(parent.start + span.start, parent.start + span.end, span.label, confidence)
