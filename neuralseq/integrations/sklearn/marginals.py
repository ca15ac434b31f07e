"""The probability of each tag at each token, for any tagger and in any tag scheme.

A model may learn spans in another scheme than that of the user's labels. In every scheme, a token's tag
follows from its label and from its link to the token on each side. Given the token's state, those two links
are independent, so the marginals of the chain's edges give the probabilities in the other scheme exactly.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from neuralseq.corpus.schemes import OUTSIDE, Scheme, split_tag
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.model import Model
from neuralseq.nn.network import Network
from neuralseq.structures.chain.edges import BOUNDARY, edge_marginals
from neuralseq.tagging.classical import ChainTagger
from neuralseq.tagging.decoding import ScoredBatch
from neuralseq.tagging.heads import TagHead
from neuralseq.tagging.tagset import TagSet


def chain_tagger(model: Model) -> ChainTagger | TagHead | None:
    """Return the model or head that scores the tags as one chain, or None if there is no such part."""
    part = model.heads[0] if isinstance(model, Network) else model
    return part if isinstance(part, ChainTagger) or (isinstance(part, TagHead) and not part.inner) else None


@torch.no_grad()
def marginals(
    model: Model, inputs: Sequence[Sentence], tags: Sequence[str], scheme: Scheme | None
) -> list[np.ndarray]:
    """Return the calibrated probabilities of the tags of each sentence, `[time, tags]`.

    Args:
        model: A tagger of one layer.
        inputs: The sentences, which may be empty.
        tags: The tags, in the order of the result's columns. They include all that the model can predict.
        scheme: The tag scheme of `tags`, or None if they are plain.
    """
    if (tagger := chain_tagger(model)) is None:
        raise ConfigError(
            "a tagger of nested spans or of morphological features has no probability for each label"
        )
    sentences = model.normalised(model.prepare_all(inputs))
    columns = {tag: column for column, tag in enumerate(tags)}
    found: dict[int, np.ndarray] = {}
    for batch in _scored_batches(model, sentences):
        batch = batch._replace(chain=batch.chain.tempered(tagger.decoding.temperature))
        parts = _span_parts(batch, tagger.tagset, scheme) if scheme else _plain_parts(batch, tagger.tagset)
        table = torch.zeros(
            len(batch.sentences), max(map(len, batch.sentences)), len(tags), dtype=torch.double
        )
        for names, numbers, probabilities in parts:
            table.scatter_add_(
                2, torch.tensor([columns[name] for name in names])[numbers], probabilities.double()
            )
        found |= {
            id(s): row[: len(s)] for s, row in zip(batch.sentences, table.clamp(0, 1).numpy(), strict=True)
        }
    return [found[id(sentence)] if sentence.tokens else np.zeros((0, len(tags))) for sentence in sentences]


def _scored_batches(model: Model, sentences: Sequence[Sentence]) -> Iterator[ScoredBatch]:
    """Yield the non-empty `sentences` in batches, each with the model's chain."""
    if isinstance(model, ChainTagger):
        yield from model._scored_batches(sentences)
    elif isinstance(model, Network) and isinstance(head := model.heads[0], TagHead):
        for group, states, mask in model.encode(sentences):
            chain = head.chain(model.states_by_head(states, mask)[0], mask)
            yield ScoredBatch([sentences[index] for index in group], chain)


class _Part(NamedTuple):
    """A share of the probability of every token.

    Attributes:
        names: For each of the model's tags, the tag of the result that it counts for.
        numbers: The model's tag of each state, `[batch, time, states]`.
        probabilities: The share of each state, `[batch, time, states]`.
    """

    names: Sequence[str]
    numbers: Tensor
    probabilities: Tensor


def _plain_parts(batch: ScoredBatch, tagset: TagSet) -> Iterator[_Part]:
    """Yield the probabilities of plain tags, which are one part."""
    probabilities, state_tags = batch.chain.marginals, batch.state_tags
    numbers = torch.arange(len(tagset)).expand_as(probabilities) if state_tags is None else state_tags
    yield _Part(tagset.tags, numbers, probabilities)


def _span_parts(batch: ScoredBatch, tagset: TagSet, scheme: Scheme) -> Iterator[_Part]:
    """Yield a part for each way in which a token can be linked to its two neighbours, named in `scheme`."""
    states, edges = edge_marginals(batch.chain, batch.chain.marginals.shape[2])
    numbers = states
    if batch.state_tags is not None:
        numbers = pad(batch.state_tags, (0, 0, 1, 1)).gather(2, states.clamp_min(0))
    numbers = numbers.where(states != BOUNDARY, tagset.tags.index(OUTSIDE))
    pairs = numbers[:, :-1, :, None], numbers[:, 1:, None]
    labels, same_span = torch.from_numpy(tagset.label_numbers), torch.from_numpy(tagset.same_span)
    joined, same_label = same_span[pairs], (labels[:, None] == labels)[pairs]
    # Each key says whether the token opens its span, and whether it follows a span with the same label.
    links = {(True, False): ~same_label, (True, True): same_label & ~joined, (False, False): joined}
    left = {key: (edges * link).sum(2)[:, :-1] for key, link in links.items()}
    goes_on = ((edges * joined).sum(3) / edges.sum(3)).nan_to_num()[:, 1:]
    for (opens, is_adjacent), closes in product(left, (False, True)):
        choice = -1 if is_adjacent else 0  # IOB1 has a second tag, for a span that follows another.
        names = [
            OUTSIDE if tag == OUTSIDE else scheme.tags_at(split_tag(tag)[1], opens, closes)[choice]
            for tag in tagset.tags
        ]
        yield _Part(names, numbers[:, 1:-1], left[opens, is_adjacent] * (1 - goes_on if closes else goes_on))
