"""The spanning tree against enumeration of every tree."""

import itertools
import math
from functools import cache

import pytest
import torch
from torch.testing import assert_close

from neuralseq.corpus.dependencies import is_projective, tree_error
from neuralseq.structures.spanning_tree import SpanningTree

LENGTHS = [1, 5, 2, 4, 3, 5]


def crosses(heads):
    arcs = [sorted(arc) for arc in enumerate(heads, 1)]
    return any(a < c < b < d for a, b in arcs for c, d in arcs)


@cache
def all_trees(length):
    candidates = itertools.product(range(length + 1), repeat=length)
    return torch.tensor([heads for heads in candidates if tree_error(heads) is None])


def random_scores(seed, scale, forbid=0.0):
    torch.manual_seed(seed)
    scores = scale * torch.randn(len(LENGTHS), 5, 6, dtype=torch.float64)
    # Each word may always take the one before it as its head.
    scores[(torch.rand(scores.shape) < forbid) & ~torch.eye(5, 6, dtype=torch.bool)] = -math.inf
    for row, length in enumerate(LENGTHS):
        scores[row, length:] = scores[row, :, length + 1 :] = math.nan
    return scores.requires_grad_()


def test_the_enumeration_has_the_known_sizes():
    assert [len(all_trees(n)) for n in range(1, 6)] == [n ** (n - 1) for n in range(1, 6)]
    assert all(is_projective(heads) != crosses(heads) for heads in all_trees(5).tolist())


@pytest.mark.parametrize("forbid", [0.0, 0.4])
@pytest.mark.parametrize("scale", [3.0, 100.0])
@pytest.mark.parametrize("seed", range(8))
def test_sums_equal_enumeration(seed, scale, forbid):
    scores = random_scores(seed, scale, forbid)
    trees = SpanningTree(scores, torch.tensor(LENGTHS))
    left_to_right = torch.arange(5).expand(len(LENGTHS), 5)
    totals, log_probs = [], []
    for row, length in enumerate(LENGTHS):
        totals.append(scores[row, torch.arange(length), all_trees(length)].sum(1).logsumexp(0))
        log_probs.append(scores[row].diagonal()[:length].sum() - totals[-1])
    [marginals] = torch.autograd.grad(sum(totals), scores)
    assert_close(trees.log_partition, torch.stack(totals))
    assert_close(trees.log_prob(left_to_right), torch.stack(log_probs))
    assert_close(trees.marginals, marginals)
    assert_close(torch.autograd.grad(trees.log_partition.sum(), scores)[0], marginals)


@pytest.mark.parametrize("forbid", [0.0, 0.4])
@pytest.mark.parametrize("scale", [1.0, 1e4])
def test_best_trees_equal_enumeration(scale, forbid):
    for seed in range(25):
        scores = random_scores(seed, scale, forbid)
        trees = SpanningTree(scores, torch.tensor(LENGTHS))
        for row, (best, projective) in enumerate(zip(trees.argmax, trees.projective_argmax, strict=True)):
            length = LENGTHS[row]
            values = scores[row, torch.arange(length), all_trees(length)].sum(1)
            ranked = all_trees(length)[values.argsort(descending=True)].tolist()
            assert best.tolist() == ranked[0] + [-1] * (5 - length)
            assert projective[:length].tolist() == next(heads for heads in ranked if not crosses(heads))


@pytest.mark.parametrize("fill", [0.0, 1e30, math.inf, -math.inf, math.nan])
@pytest.mark.parametrize("share", [0.3, 1.0])
def test_any_scores_decode_to_a_tree(fill, share):
    torch.manual_seed(0)
    scores = torch.randn(30, 30, 31).masked_fill(torch.rand(30, 30, 31) < share, fill)
    trees = SpanningTree(scores, torch.arange(1, 31))
    for length, (best, projective) in enumerate(zip(trees.argmax, trees.projective_argmax, strict=True), 1):
        assert tree_error(best[:length].tolist()) is None
        assert tree_error(projective[:length].tolist()) is None
        assert not crosses(projective[:length].tolist())


def test_marginals_of_extreme_scores_are_still_probabilities():
    torch.manual_seed(0)
    marginals = SpanningTree(1e4 * torch.randn(20, 30, 31), torch.full((20,), 30)).marginals
    assert_close(marginals.sum(2), torch.ones(20, 30), atol=1e-3, rtol=0)
    assert_close(marginals[..., 0].sum(1), torch.ones(20), atol=1e-3, rtol=0)
