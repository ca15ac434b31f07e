"""Saying why a loss is not a number."""

import torch

from neuralseq.nn.batch import Batch
from neuralseq.nn.network import Network

_LARGEST_SOUND_WEIGHT = 1e4


@torch.no_grad()
def cause(network: Network, batch: Batch, precision: str) -> str:
    """The first thing that is wrong, from the weights to the heads, and what may mend it."""
    for name, weights in network.named_parameters():
        if not weights.abs().max() < _LARGEST_SOUND_WEIGHT:
            return f"the weights {name} have diverged; lower optimizer.learning_rate"
    remedy = "check the data there" if precision == "32-true" else "try trainer.precision=32-true"
    for embedder, inputs, part in zip(
        network.embedders, batch.inputs, network.description["embedders"], strict=True
    ):
        rows = (~embedder(**inputs).isfinite()).flatten(1).any(1).nonzero()
        if len(rows):
            place = batch.sentences[int(rows[0])].place
            return f"the {part['name']} embedder gives no finite vectors for {place}; {remedy}"
    states, where = network(batch), f"in the batch with {batch.sentences[0].place}"
    if states.isfinite().all():
        for head, gold in zip(network.heads, batch.gold, strict=True):
            if not head.loss(states, batch.mask, gold).isfinite():
                return f"the head for {head.layer!r} gives the gold labels no probability {where}; {remedy}"
    return f"the encoder overflows {where}; lower optimizer.learning_rate, or {remedy}"
