"""Spans within spans: one chain, run again inside whatever has been found."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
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
from neuralseq.nn.crf import CRF
from neuralseq.structures.chain import Chain
from neuralseq.tagging.decoding import Decoding, Lattice
from neuralseq.tagging.tagset import TagSet

_HIDDEN_SIZE = 128
_BATCH_TOKENS = 8192


class Nest(NamedTuple):
    """A span, and the path of the spans directly inside it."""

    parent: Span
    path: np.ndarray


class InnerSpans(nn.Module):
    """Tags the tokens of a span from their states and their place in it. All depths share the weights."""

    def __init__(self, input_size: int, tagset: TagSet) -> None:
        super().__init__()
        assert tagset.scheme is not None
        self.tagset = tagset
        self.projection = nn.Linear(input_size, _HIDDEN_SIZE)
        self.parent_tags = nn.Embedding(len(tagset), _HIDDEN_SIZE)
        self.emissions = nn.Linear(_HIDDEN_SIZE, len(tagset))
        self.crf = CRF.for_scheme(tagset.tags, tagset.scheme.name)

    def example(self, sentence: Sentence) -> list[Nest]:
        levels = self.tagset.levels(sentence)
        return [
            Nest(parent, self._path(parent, [s for s in inner if parent.start <= s.start < parent.end]))
            for outer, inner in zip(levels, [*levels[1:], []], strict=False)
            for parent in outer
        ]

    def collate(self, examples: Sequence[list[Nest]]) -> Tensors:
        parents = [(row, nest.parent) for row, nests in enumerate(examples) for nest in nests]
        paths = [nest.path for nests in examples for nest in nests]
        # The row of padding gives a batch with no spans a loss too, so every weight has a gradient.
        return {**self._inputs(parents), "inner_tags": pad([*paths, [0]])}

    def loss(self, states: Tensor, gold: Tensors) -> Tensor:
        return -self._chain(states, gold).log_prob(gold["inner_tags"]).sum()

    def annotate(self, states: Tensor, sentences: Sequence[Sentence], decoding: Decoding) -> None:
        """Add to the sentences' outer spans. A span's confidence is that of it and all that are around it."""
        layer, plain = self.tagset.layer, replace(decoding, k_best=0, entropy=False, threshold=0.0)
        parents = [(row, span) for row, sentence in enumerate(sentences) for span in sentence.spans[layer]]
        seen, depth = set(parents), 1
        while parents:
            pieces = [self._piece(sentences[row], span, depth) for row, span in parents]
            # By length, or one long span among thousands of short ones would have them all padded.
            for group in group_by_length(range(len(pieces)), list(map(len, pieces)), _BATCH_TOKENS):
                inputs = self._inputs([parents[n] for n in group])
                chain = self._chain(
                    states, {name: rows[:-1].to(states.device) for name, rows in inputs.items()}
                )
                plain.annotate(Lattice([pieces[n] for n in group], chain), self.tagset)
            found = [
                (row, span)
                for (row, parent), piece in zip(parents, pieces, strict=True)
                for span in _placed(piece.spans[layer], parent, sentences[row], decoding.threshold)
            ]
            # A span may fill its parent, so it is only for want of new ones that this ends.
            parents, depth = [item for item in found if item not in seen], depth + 1
            seen.update(parents)
            for row, span in parents:
                sentences[row].spans[layer].append(span)
        for sentence in sentences:
            sentence.spans[layer] = in_order(sentence.spans[layer])
            sentence.tags[layer] = BIO.write(sentence.spans[layer], len(sentence))

    def _path(self, parent: Span, spans: Sequence[Span]) -> np.ndarray:
        """The tags of `spans` over the tokens of `parent`."""
        shifted = [Span(span.start - parent.start, span.end - parent.start, span.label) for span in spans]
        return self.tagset.path(shifted, parent.end - parent.start)

    def _inputs(self, parents: Sequence[tuple[int, Span]]) -> Tensors:
        """A row for each span, and a last one that is all padding."""
        return {
            "rows": torch.tensor([*(row for row, _ in parents), 0]),
            "positions": pad([*(range(span.start, span.end) for _, span in parents), [0]]),
            "parent_tags": pad([*(self._path(span, [span]) for _, span in parents), [0]]),
            "inside": length_mask([*(span.end - span.start for _, span in parents), 1])
            & (torch.arange(len(parents) + 1) < len(parents))[:, None],
        }

    def _chain(self, states: Tensor, inputs: Tensors) -> Chain:
        hidden = self.projection(states[inputs["rows"][:, None], inputs["positions"]])
        hidden = (hidden + self.parent_tags(inputs["parent_tags"])).relu()
        return self.crf(self.emissions(hidden), inputs["inside"])

    def _piece(self, sentence: Sentence, parent: Span, depth: int) -> Sentence:
        piece = Sentence(sentence.tokens[parent.start : parent.end], source=sentence.source)
        if fixed := sentence.fixed.get(self.tagset.layer, [])[parent.start : parent.end]:
            level = next(iter(unstack(fixed)[depth:]), [OUTSIDE] * len(fixed))
            piece.fixed[self.tagset.layer] = [
                UNKNOWN if is_partial(whole) else tag for whole, tag in zip(fixed, level, strict=True)
            ]
        return piece


def _placed(spans: Sequence[Span], parent: Span, sentence: Sentence, threshold: float) -> Iterator[Span]:
    for span in spans:
        confidence = (parent.confidence or 0.0) * (span.confidence or 0.0)
        if confidence >= threshold - 1e-6:
            yield sentence.span(parent.start + span.start, parent.start + span.end, span.label, confidence)
