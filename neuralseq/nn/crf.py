"""The CRF layer."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from neuralseq.corpus.schemes import Scheme, is_span_tag
from neuralseq.structures.chain import Chain


class CRF(nn.Module):
    """Learned start, end and transition scores, which turn emission scores into a `Chain`.

    The parameters have the names and shapes of pytorch-crf's, so its weights load.

    Args:
        num_tags: The size of the emissions' last dimension.
        allowed_start: bool [tags], false for tags that may not come first.
        allowed_end: bool [tags], false for tags that may not come last.
        allowed_transitions: bool [from, to], false for pairs that may not be neighbours.
        backend: As for `Chain`.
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
        """A layer over `tags` that forbids what `scheme` ("bio", "bioes", "bilou", ...) does, if any."""
        if scheme is None:
            return cls(len(tags), backend=backend)
        rules = Scheme.named(scheme)
        for tag in tags:
            if not is_span_tag(tag) or tag[0] not in rules.tags([""]):
                raise ValueError(f"expected tags of the {scheme} scheme, got {tag!r}")
        allowed = torch.tensor(rules.table(tags))
        return cls(
            len(tags),
            allowed_start=allowed[-2],
            allowed_end=allowed[-1],
            allowed_transitions=allowed[:-2],
            backend=backend,
        )

    def forward(self, emissions: Tensor, mask: Tensor | None = None) -> Chain:
        """The chains for `emissions` [batch, time, tags]; `mask` [batch, time] is true at tokens."""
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


def _constrain(scores: Tensor, allowed: Tensor | None) -> Tensor:
    return scores if allowed is None else torch.where(allowed, scores, -torch.inf)
