"""Random chains and their enumeration, for the tests of the structures."""

import itertools
import math

import torch


def enumerate_row(emissions, transitions, start, end):
    """Return every path of one row that is not forbidden, and its score."""
    length, size = emissions.shape
    if length == 0:
        return torch.zeros(1, 0, dtype=torch.long), emissions.new_zeros(1)
    paths = torch.tensor(list(itertools.product(range(size), repeat=length)))
    scores = emissions[torch.arange(length), paths].sum(1) + transitions[paths[:, :-1], paths[:, 1:]].sum(1)
    scores = scores + start[paths[:, 0]] + end[paths[:, -1]]
    return paths[scores.isfinite()], scores[scores.isfinite()]


def random_chain(seed, scale=1.0, forbid=0.0, dtype=torch.float64):
    """Return scores and a mask that has holes, a masked first position and an empty row, with NaN there."""
    torch.manual_seed(seed)
    time, size = seed % 5 + 1, seed % 3 + 2
    scores = [
        scale * torch.randn(shape, dtype=dtype) for shape in ((5, time, size), (size, size), size, size)
    ]
    for tensor in scores:
        forbidden = torch.rand(tensor.shape) < forbid
        forbidden[..., 0] = False  # Tag 0 throughout stays possible.
        tensor[forbidden] = -math.inf
    mask = torch.rand(5, time) < 0.7
    mask[0], mask[1], mask[2, 0] = True, False, False
    scores[0][~mask] = math.nan
    return [tensor.requires_grad_() for tensor in scores], mask


def gradients(value, scores):
    """Return the gradients of a sum in which each entry of `value` has a different weight."""
    weights = torch.linspace(-1, 2, value.numel(), dtype=value.dtype).view(value.shape)
    return torch.autograd.grad((value * weights).sum(), scores, retain_graph=True, materialize_grads=True)
