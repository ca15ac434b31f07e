"""The CRF layer beside torch-struct."""

import warnings
from collections.abc import Iterator
from functools import partial

import torch
from torch_struct import LinearChainCRF

from .bench import Bench
from .crf import SHORT, Gradient, Problem, check_agreement, default_backends, race
from .results import Comparison

_MOST_TAGS = 17
_NOTE = (
    "torch-struct's loss and gradients are checked to agree too. Its scan is made for a GPU, and is cubic in "
    f"the tags, so it is not run with more than {_MOST_TAGS}."
)


def loss(bench: Bench) -> Iterator[Comparison]:
    warnings.filterwarnings("ignore", message=".*does not define `arg_constraints`")
    for shape in (shape for shape in SHORT if shape[2] <= _MOST_TAGS):
        for backend in default_backends(bench):
            problem = Problem(shape, bench.device, backend)
            check_agreement(problem.label, problem.our_gradient(), _gradient(problem))
            ours, theirs = race(bench, problem.our_gradient, partial(_gradient, problem), rounds=3)
            work = f"CRF loss and gradient, {problem.label}"
            yield Comparison(work, "torch-struct", ours, theirs, note=_NOTE)


def _gradient(problem: Problem) -> Gradient:
    """torch-struct scores only pairs of neighbours, so all the other scores are folded into those."""
    weights, tags, mask = problem.peer, problem.tags, problem.mask
    lengths = mask.sum(1)
    time = torch.arange(mask.shape[1], device=mask.device)[:, None]
    is_last = time == lengths[:, None, None] - 1  # [batch, time, 1]
    nodes = problem.emissions + is_last * weights.end_transitions
    first = (time[:-1, None] == 0) * (nodes[:, 0] + weights.start_transitions)[:, None, None]
    edges = nodes[:, 1:, :, None] + weights.transitions.T + first  # [batch, time - 1, to, from]
    pairs = tags[:, 1:] * weights.num_tags + tags[:, :-1]
    gold = edges.flatten(2).gather(2, pairs[..., None])[..., 0][mask[:, 1:]].sum()
    return problem.with_gradient(LinearChainCRF(edges, lengths).partition.sum() - gold, weights)
