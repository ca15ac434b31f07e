"""The chart against enumeration of every binary tree."""

import math

import pytest
import torch
from torch.testing import assert_close

from neuralseq.structures.chart import Chart

LENGTHS = [6, 1, 4, 2, 3]


def all_trees(start, end):
    if end - start == 1:
        return [[(start, end)]]
    splits = range(start + 1, end)
    return [[(start, end), *a, *b] for k in splits for a in all_trees(start, k) for b in all_trees(k, end)]


def as_masks(length):
    trees = all_trees(0, length)
    masks = torch.zeros(len(trees), 8, 8, dtype=torch.bool)
    for mask, tree in zip(masks, trees, strict=True):
        mask[tuple(zip(*tree, strict=True))] = True
    return masks


@pytest.mark.parametrize("forbid", [0.0, 0.3])
@pytest.mark.parametrize("scale", [1.0, 1e4])
@pytest.mark.parametrize("seed", range(5))
def test_equals_enumeration(seed, scale, forbid):
    torch.manual_seed(seed)
    scores, trees = scale * torch.randn(len(LENGTHS), 8, 8, dtype=torch.float64), list(map(as_masks, LENGTHS))
    gold = torch.stack([masks[torch.randint(len(masks), ())] for masks in trees])
    scores[(torch.rand(scores.shape) < forbid) & ~gold] = -math.inf
    scores[~torch.stack([masks.any(0) for masks in trees])] = math.nan
    scores.requires_grad_()
    values = [row.where(masks, 0.0).sum((1, 2)) for row, masks in zip(scores, trees, strict=True)]
    totals = torch.stack([row.logsumexp(0) for row in values])
    log_prob = scores.where(gold, 0.0).sum((1, 2)) - totals

    chart = Chart(scores, torch.tensor(LENGTHS))
    assert_close(chart.log_partition, totals)
    assert_close(chart.log_prob(gold), log_prob)
    assert_close(chart.marginals, torch.autograd.grad(totals.sum(), scores, retain_graph=True)[0])
    weights = torch.randn(len(LENGTHS), dtype=torch.float64)
    assert_close(
        *(torch.autograd.grad(value @ weights, scores) for value in (chart.log_prob(gold), log_prob))
    )
    assert_close(chart.argmax, torch.stack([m[row.argmax()] for m, row in zip(trees, values, strict=True)]))


@pytest.mark.parametrize("fill", [0.0, -math.inf, math.nan])
def test_any_scores_decode_to_a_tree(fill):
    best = Chart(torch.full((len(LENGTHS), 8, 8), fill), torch.tensor(LENGTHS)).argmax
    assert all(
        (as_masks(length) == row).all(dim=(1, 2)).any() for length, row in zip(LENGTHS, best, strict=True)
    )
