"""Passing a chain's edge marginals from a teacher to a student, whose tags and tag scheme may differ.

In between, a tag is replaced by a *role*, which no scheme affects: the token's label, and its link to the
token on each side. In every scheme, a token's tag follows from its role.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from neuralseq.corpus.schemes import OUTSIDE
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.nn.soft_labels import NEGLIGIBLE, Correction, Marginals, write_marginals
from neuralseq.structures.chain import Chain
from neuralseq.structures.chain.edges import BOUNDARY, edge_marginals
from neuralseq.tagging.tagset import TagSet

# Two neighbours are unrelated, in two spans of one label, or in one span. Plain tags are always unrelated.
_LINKS = _UNRELATED, _TOUCHING, _JOINED = range(3)
_WIDTH = 32  # The most states of one token that are considered.
_ABSENT = -2  # The number of a plain tag that the student does not have.


def add_marginals(
    sentences: Sequence[Sentence], chain: Chain, state_tags: Tensor | None, tagset: TagSet
) -> None:
    """Write into each `SoftSentence` the probability of each pair of roles at each edge of its chain.

    Given a token's state, its two links are independent. So the pairs of roles at an edge follow exactly from
    the marginals of that edge and of its two neighbours. The arguments are the fields of a `ScoredBatch`, and
    its tags.
    """
    tags, edges = (each.cpu() for each in edge_marginals(chain, _WIDTH))
    if state_tags is not None:
        known = pad(state_tags.cpu(), (0, 0, 1, 1)).gather(2, tags.clamp_min(0))
        tags = known.where(tags != BOUNDARY, BOUNDARY)
    names, label_of, link_of = _labels_and_links(tagset)
    links = link_of[tags[:, :-1, :, None], tags[:, 1:, None]]
    # [batch, time + 2, width, links]: the distribution of a token's left and right link, given its state.
    left, right = (
        pad(torch.stack([(edges * (links == link)).sum(dim) for link in _LINKS], 3), (0, 0, 0, 0, *ends))
        for dim, ends in ((2, (1, 0)), (3, (0, 1)))
    )
    for side in (left, right):
        side[..., _UNRELATED] += side.sum(3) == 0
        side /= side.sum(3, keepdim=True)
    rows, steps, first, second = likely = (edges >= NEGLIGIBLE).nonzero(as_tuple=True)
    joint = (
        edges[likely][:, None, None]
        * left[rows, steps, first, :, None]
        * right[rows, steps + 1, second, None]
    )
    kept, outer_left, outer_right = chosen = (joint >= NEGLIGIBLE).nonzero(as_tuple=True)
    rows, steps, first, second, middle = (each[kept] for each in (*likely, links[likely]))
    before = _role(label_of[tags[rows, steps, first]], outer_left, middle)
    after = _role(label_of[tags[rows, steps + 1, second]], middle, outer_right)
    marginals = Marginals(torch.stack([steps, before, after], 1).numpy(), joint[chosen].numpy(), names)
    write_marginals(sentences, tagset.layer, rows.numpy(), marginals)


def correction(marginals: Marginals, path: np.ndarray, tagset: TagSet) -> Correction:
    """Return the correction, in a student's `tagset`, from the teacher's best `path` to its `marginals`.

    A label that the student lacks counts as `O`, and a plain tag that it lacks as the tag of `path`.
    """
    padded = np.pad(path, 1, constant_values=BOUNDARY)
    best, steps = np.column_stack([padded[:-1], padded[1:]]), marginals.parts[:, 0]
    tags = _tags_of_roles(tagset, marginals.labels)[marginals.parts[:, 1:]]
    parts = np.column_stack([steps, np.where(tags == _ABSENT, best[steps], tags)])
    return Correction.between(marginals._replace(parts=parts), best)


def _role(label: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """Return the numbers of roles, in the order of `product(labels, _LINKS, _LINKS)`."""
    return ((label * len(_LINKS) + left) * len(_LINKS) + right).where(label != BOUNDARY, BOUNDARY)


@lru_cache(maxsize=8)
def _labels_and_links(tagset: TagSet) -> tuple[tuple[str, ...], Tensor, Tensor]:
    """Return the names of the roles' labels, each tag's label [tags + 1], and the links [tags + 1, tags + 1].

    The last index is that of `BOUNDARY`. For spans, the last label stands for `O`.
    """
    links = torch.full((len(tagset) + 1,) * 2, _UNRELATED, dtype=torch.int8)
    if tagset.scheme is None:
        return tuple(tagset.tags), torch.tensor([*range(len(tagset)), BOUNDARY]), links
    labels = torch.from_numpy(tagset.label_numbers)
    links[:-1, :-1][(labels[:, None] == labels) & (labels >= 0)] = _TOUCHING
    links[:-1, :-1][torch.from_numpy(tagset.same_span)] = _JOINED
    labels = pad(labels.where(labels >= 0, len(tagset.labels)), (0, 1), value=BOUNDARY)
    return (*tagset.labels, OUTSIDE), labels, links


@lru_cache(maxsize=8)
def _tags_of_roles(tagset: TagSet, labels: tuple[str, ...]) -> np.ndarray:
    """Return the number in `tagset` of the tag of each role with these `labels`, and last of `BOUNDARY`."""
    numbers, scheme = {tag: number for number, tag in enumerate(tagset.tags)}, tagset.scheme

    def tag_of(label: int, left: int, right: int) -> int:
        name = labels[label]
        if scheme is None:
            return numbers.get(name, _ABSENT)
        if label == len(labels) - 1 or name not in tagset.labels:
            return numbers[OUTSIDE]
        own = Span(0 if left == _JOINED else 1, 3 if right == _JOINED else 2, name)
        return numbers[scheme.write([Span(0, 1, name), own] if left == _TOUCHING else [own], 3)[1]]

    return np.array([*(tag_of(*role) for role in product(range(len(labels)), _LINKS, _LINKS)), BOUNDARY])
