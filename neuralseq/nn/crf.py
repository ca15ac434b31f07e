"""The linear-chain conditional random field (CRF) as a layer for any PyTorch model."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from neuralseq.corpus.schemes import Scheme, is_span_tag
from neuralseq.nn.vocabulary import Rows
from neuralseq.structures.chain import Chain


class CRF(nn.Module):
    """A linear-chain CRF layer: learned start, end and transition scores that turn emissions into a `Chain`.

    The parameters have the same names and shapes as in pytorch-crf, so weights saved by that library load.
    The `allowed_*` constraints hold in training and in decoding, and are not part of the `state_dict`.

    Args:
        num_tags: The number of tags, which is the size of the emissions' last dimension.
        allowed_start: bool [tags], false for tags that may not come first.
        allowed_end: bool [tags], false for tags that may not come last.
        allowed_transitions: bool [from, to], false for pairs of tags that may not be neighbours.
        backend: "compiled", "vectorised" or "triton". By default `Chain` chooses one for the device.

    Attributes:
        start_transitions: [tags], the score of each tag as the first of a sequence.
        end_transitions: [tags], the score of each tag as the last of a sequence.
        transitions: [from, to], the score of each pair of neighbouring tags.

    Example:
        >>> crf = CRF(5)
        >>> chain = crf(torch.randn(2, 7, 5))
        >>> loss = -chain.log_prob(torch.randint(5, (2, 7))).mean()
        >>> paths = chain.argmax
    """

    allowed_start: Tensor | None
    allowed_end: Tensor | None
    allowed_transitions: Tensor | None

    def __init__(
        self,
        num_tags: int,
        *,
        allowed_start: Tensor | None = None,
        allowed_end: Tensor | None = None,
        allowed_transitions: Tensor | None = None,
        backend: str | None = None,
    ) -> None:
        super().__init__()
        if num_tags < 1:
            raise ValueError(f"expected at least 1 tag, got {num_tags}")
        self.num_tags = num_tags
        self.backend = backend
        self.start_transitions = nn.Parameter(torch.zeros(num_tags))
        self.end_transitions = nn.Parameter(torch.zeros(num_tags))
        self.transitions = nn.Parameter(torch.zeros(num_tags, num_tags))
        for name, allowed, shape in (
            ("allowed_start", allowed_start, [num_tags]),
            ("allowed_end", allowed_end, [num_tags]),
            ("allowed_transitions", allowed_transitions, [num_tags, num_tags]),
        ):
            if allowed is not None and (allowed.dtype, list(allowed.shape)) != (torch.bool, shape):
                raise ValueError(
                    f"expected {name} as bool {shape}, got {allowed.dtype} {list(allowed.shape)}"
                )
            self.register_buffer(name, allowed, persistent=False)

    @classmethod
    def for_scheme(cls, tags: Sequence[str], scheme: str | None, *, backend: str | None = None) -> Self:
        """Return a layer that forbids the tag sequences that are invalid in a span tagging scheme.

        Args:
            tags: The names of the tags, such as "B-PER", in the order of the emissions' last dimension.
            scheme: "io", "iob1", "bio", "bioes", "bilou" or "bmes". None forbids nothing.
            backend: The back end of the layer's chains, as in the constructor.
        """
        if scheme is None:
            return cls(len(tags), backend=backend)
        rules = Scheme.named(scheme)
        for tag in tags:
            if not is_span_tag(tag) or tag[0] not in rules.tags([""]):
                raise ValueError(f"expected tags of the {scheme} scheme, got {tag!r}")
        # A row for each previous tag, then one for the start of a sentence and one for its end.
        allowed = torch.tensor(rules.table(tags))
        return cls(
            len(tags),
            allowed_start=allowed[-2],
            allowed_end=allowed[-1],
            allowed_transitions=allowed[:-2],
            backend=backend,
        )

    def forward(self, emissions: Tensor, mask: Tensor | None = None) -> Chain:
        """Return the distribution over tag sequences for a batch of emission scores.

        Args:
            emissions: [batch, time, tags], the score of each tag at each position.
            mask: [batch, time], true at tokens. By default every position is a token.
        """
        if emissions.shape[-1:] != (self.num_tags,):
            raise ValueError(
                f"expected emissions of shape [batch, time, {self.num_tags}], got {list(emissions.shape)}"
            )
        return Chain(
            emissions,
            _constrain(self.transitions, self.allowed_transitions),
            _constrain(self.start_transitions, self.allowed_start),
            _constrain(self.end_transitions, self.allowed_end),
            mask=mask,
            backend=self.backend,
        )

    def extra_repr(self) -> str:
        return f"num_tags={self.num_tags}"


def crf_rows(layer: str, tags: Sequence[str]) -> dict[str, Rows]:
    """Return the `Rows` of the weights of the `CRF` called `layer`, which has these `tags`."""
    ends = {f"{layer}.{end}_transitions": Rows(tags) for end in ("start", "end")}
    return {f"{layer}.transitions": Rows(tags, dims=(0, 1)), **ends}


def _constrain(scores: Tensor, allowed: Tensor | None) -> Tensor:
    """Return `scores` with minus infinity wherever `allowed` is false."""
    return scores if allowed is None else torch.where(allowed, scores, -torch.inf)
