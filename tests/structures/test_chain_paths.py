"""The k best, beam search, entropy, samples and varying transitions, against enumeration."""

import itertools
import math
from collections import Counter

import pytest
import torch
from torch.testing import assert_close

from neuralseq import Chain

MASK = torch.tensor([[1, 1, 1, 1], [0, 0, 0, 0], [0, 1, 0, 1], [1, 0, 0, 0], [1, 1, 1, 0]], dtype=torch.bool)
SIZE = 3


@pytest.fixture(params=itertools.product([False, True], [1.0, 1e4], range(2)), ids=str)
def case(request):
    """A chain, its scores, and for each row the log-probability of every possible path, best first."""
    varying, scale, seed = request.param
    torch.manual_seed(seed)
    shapes = ((*MASK.shape, SIZE), (*MASK.shape[: 2 * varying], SIZE, SIZE), SIZE, SIZE)
    emissions, transitions, start, end = scores = [
        scale * torch.randn(s, dtype=torch.float64) for s in shapes
    ]
    transitions[..., 1, 2] = start[1] = -math.inf
    for tensor in scores[: 1 + varying]:
        tensor[~MASK] = math.nan
    for tensor in scores:
        tensor.requires_grad_()
    rows = []
    for row, present in enumerate(MASK):
        positions, totals = present.nonzero()[:, 0].tolist(), {}
        for path in itertools.product(range(SIZE), repeat=len(positions)):
            total = start[path[0]] + end[path[-1]] if path else torch.zeros((), dtype=torch.float64)
            for step, (position, tag) in enumerate(zip(positions, path, strict=True)):
                table = transitions[row, position] if varying else transitions
                total = total + emissions[row, position, tag] + (table[path[step - 1], tag] if step else 0)
            if total > -math.inf:
                totals[path] = total
        partition = torch.stack(list(totals.values())).logsumexp(0)
        rows.append(
            {path: totals[path] - partition for path in sorted(totals, key=lambda p: -totals[p].item())}
        )
    return Chain(*scores, mask=MASK), scores, rows


def test_an_average_has_the_mean_scores(case):
    chain, scores, _ = case
    uniform = Chain(torch.zeros_like(scores[0]), mask=MASK)
    halved = Chain(*(tensor / 2 for tensor in scores), mask=MASK)
    assert_close(Chain.average([chain, uniform]).marginals, halved.marginals)


@pytest.mark.parametrize("k", [1, 7])
def test_the_k_best(case, k):
    chain, _, rows = case
    paths, log_probs = chain.topk(k)
    assert torch.equal(paths[0], chain.argmax)
    assert (paths[:, ~MASK] == -1).all()
    for row, expected in enumerate(rows):
        found = min(k, len(expected))
        assert [tuple(path[MASK[row]].tolist()) for path in paths[:found, row]] == list(expected)[:k]
        assert_close(log_probs[:found, row], torch.stack(list(expected.values())[:k]))
        assert (paths[found:, row] == -1).all()
        assert log_probs[found:, row].isneginf().all()


def test_entropy_marginals_and_their_gradients(case):
    chain, scores, rows = case
    expected = torch.stack([-sum(value.exp() * value for value in row.values()) for row in rows])
    assert_close(chain.entropy, expected)
    assert_close(*(torch.autograd.grad(entropy.sum(), scores) for entropy in (chain.entropy, expected)))
    for row, paths in enumerate(rows):
        marginals = sum(value.exp() * torch.eye(SIZE)[list(path)].double() for path, value in paths.items())
        assert_close(chain.marginals[row, MASK[row]], marginals)


def test_samples_come_as_often_as_their_probabilities(case):
    chain, _, rows = case
    samples = chain.sample(4000, generator=torch.Generator().manual_seed(0))
    assert (samples[:, ~MASK] == -1).all()
    for row, expected in enumerate(rows):
        counts = Counter(map(tuple, samples[:, row, MASK[row]].tolist()))
        assert counts.keys() <= expected.keys()
        assert all(abs(counts[path] / 4000 - value.exp()) < 0.03 for path, value in expected.items())


def test_a_beam_as_wide_as_the_tags_is_viterbi(case):
    chain, _, _ = case
    assert torch.equal(chain.beam(SIZE), chain.argmax)


def test_a_narrow_beam_loses_a_path_that_starts_badly():
    # Tags never change, and the worse a tag starts the better it ends.
    emissions = torch.tensor([[[2.0, 1.0, 0.0], [0.0, 0.0, 0.0], [0.0, 3.0, 6.0]]])
    chain = Chain(emissions, torch.eye(3).log())
    assert [chain.beam(width).tolist() for width in (1, 2, 3)] == [[[0] * 3], [[1] * 3], [[2] * 3]]
