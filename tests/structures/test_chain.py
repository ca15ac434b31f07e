"""What every back end of the chain must do beyond the structures' contract: hard cases and bad input."""

import math

import pytest
import torch
from torch.testing import assert_close

from neuralseq import Chain
from tests.structures.chains import enumerate_row, gradients, random_chain


def test_a_path_that_underflows_early_can_still_win(backend):
    # Tags never change. The second falls 200 behind at each of five steps, then gains it all back and 1 more.
    emissions = torch.tensor([[[0.0, -200.0]] * 5 + [[-200.0, 0.0]] * 5 + [[0.0, 1.0]]])
    chain = Chain(emissions, torch.eye(2).log(), backend=backend)
    assert_close(chain.marginals[0, :, 1], torch.full((11,), math.e / (1 + math.e)))
    assert chain.argmax.tolist() == [[1] * 11]


@pytest.mark.parametrize("size", [1, 7, 8, 9, 17, 40])
def test_compiled_rows_of_any_size_equal_the_textbook_recursion_alone_and_together(size):
    # Long enough to be rescaled on the way; the third row underflows, so it is redone in log space.
    torch.manual_seed(size)
    lengths = torch.tensor([3, 60, 20, 0, 60, 1, 31])
    emissions, *shared = (
        3 * torch.randn(shape).double() for shape in ((7, 60, size), (size, size), size, size)
    )
    emissions[2] *= 1e3
    scores = emissions, transitions, start, end = [tensor.requires_grad_() for tensor in (emissions, *shared)]
    totals, best = [], []
    for row, length in zip(emissions, lengths, strict=True):
        alpha = top = start + row[0]
        for token in row[1:length]:
            alpha = (alpha[:, None] + transitions).logsumexp(0) + token
            top = (top[:, None] + transitions).amax(0) + token
        totals.append((alpha + end).logsumexp(0) * (length > 0))
        best.append((top + end).max() * (length > 0))
    totals, best = torch.stack(totals), torch.stack(best)

    chain = Chain(*scores, mask=torch.arange(60) < lengths[:, None], backend="compiled")
    for ours, expected in ((chain.log_partition, totals), (chain.log_prob(chain.argmax), best - totals)):
        assert_close(ours, expected, rtol=1e-12, atol=1e-9)
        for _ in range(2):  # The first backward pass must leave its tables as they were.
            assert_close(gradients(ours, scores), gradients(expected, scores), rtol=1e-9, atol=1e-9)
    assert_close(Chain(emissions[4:5], *shared).log_partition, chain.log_partition[4:5], rtol=1e-14, atol=0)


def test_the_lowest_tag_wins_a_tie(backend):
    emissions = torch.zeros(1, 3, 11)
    emissions[0, 1, :9] = -1
    assert Chain(emissions, torch.zeros(11, 11), backend=backend).argmax.tolist() == [[0, 9, 0]]


def test_a_long_confident_row_keeps_a_small_loss_exact(backend):
    emissions = torch.tensor([1e4, 1e4 - 8]).expand(1, 2000, 2)
    log_prob = Chain(emissions, torch.zeros(2, 2), backend=backend).log_prob(torch.zeros(1, 2000, dtype=int))
    assert log_prob.item() == pytest.approx(-2000 * math.log1p(math.exp(-8)), rel=1e-3)


def test_impossible_paths_and_rows_give_minus_infinity_and_no_nan(backend):
    emissions = torch.zeros(3, 2, 2)
    emissions[1, 1] = -math.inf
    scores = [emissions.requires_grad_(), torch.eye(2).log().requires_grad_()]
    chain = Chain(*scores, backend=backend)
    log_prob = chain.log_prob(torch.tensor([[0, 1], [0, 0], [1, 1]]))
    assert log_prob.tolist() == pytest.approx([-math.inf, -math.inf, math.log(0.5)])
    assert chain.log_partition[1] == -math.inf
    for value in (log_prob, chain.log_partition):
        assert all(gradient.isfinite().all() for gradient in gradients(value, scores))
    assert not gradients(log_prob, scores)[0][:2].any()
    with torch.no_grad():
        assert not chain.marginals[1].any()


@pytest.mark.parametrize("position", [0, 1, 2])
def test_nan_at_a_token_is_not_hidden(backend, position):
    emissions = torch.zeros(2, 3, 2)
    emissions[0, position, 1] = math.nan
    log_prob = Chain(emissions, torch.zeros(2, 2), backend=backend).log_prob(torch.zeros(2, 3, dtype=int))
    assert log_prob.isnan().tolist() == [True, False]


@pytest.mark.parametrize(("batch", "time"), [(0, 3), (2, 0)])
def test_empty_batches(backend, batch, time):
    chain = Chain(torch.zeros(batch, time, 4), torch.zeros(4, 4), backend=backend)
    assert chain.log_prob(torch.zeros(batch, time, dtype=int)).tolist() == [0.0] * batch
    assert chain.argmax.shape == (batch, time)
    assert chain.marginals.shape == (batch, time, 4)


def test_hidden_markov_model_by_hand(backend):
    emissions = torch.tensor([[[0.8, 0.1], [0.01, 0.45], [0.19, 0.45]]]).log()
    transitions, start = torch.tensor([[0.6, 0.4], [0.5, 0.5]]).log(), torch.tensor([0.7, 0.3]).log()
    chain = Chain(emissions, transitions, start, backend=backend)
    assert chain.log_partition.exp().item() == pytest.approx(0.03544794)
    assert chain.argmax.tolist() == [[0, 1, 1]]
    for path, joint in (([0, 1, 0], 0.009576), ([0, 1, 1], 0.02268)):
        log_joint = chain.log_prob(torch.tensor([path])) + chain.log_partition
        assert log_joint.exp().item() == pytest.approx(joint, rel=1e-5)


def test_off_the_cpu_no_value_is_read_back():
    # Meta tensors have no values, so any copy to the host would raise.
    emissions = torch.empty(3, 5, 4, device="meta", requires_grad=True)
    chain = Chain(
        emissions, torch.empty(4, 4, device="meta"), mask=torch.empty(3, 5, dtype=bool, device="meta")
    )
    chain.log_prob(chain.argmax).sum().backward()
    assert all(tensor.is_meta for tensor in (emissions.grad, chain.marginals, chain.log_partition))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e, t: Chain(e[0], t), r"\[batch, time, tags\], got \[3, 4\]"),
        (lambda e, t: Chain(e, t[:3]), r"transitions of shape \[4, 4\], got \[3, 4\]"),
        (lambda e, t: Chain(e, t, mask=torch.ones(3, 2)), r"mask of shape \[2, 3\], got \[3, 2\]"),
        (lambda e, t: Chain(e, t, backend="fast"), "compiled, vectorised, triton, got 'fast'"),
        (lambda e, t: Chain(e, t).log_prob(torch.full((2, 3), 4)), "from 0 to 3 .* got 4"),
        (lambda e, t: Chain(e, t).log_prob(torch.full((2, 3), -100)), "mask=tags != -100"),
        (lambda e, t: Chain(e, t).log_prob(torch.zeros(2, 3)), "integer type"),
    ],
)
def test_errors_give_the_expected_and_the_actual_value(call, message):
    with pytest.raises(ValueError, match=message):
        call(torch.zeros(2, 3, 4), torch.zeros(4, 4))


@pytest.mark.parametrize("forbid", [0.0, 0.3])
@pytest.mark.parametrize("scale", [1.0, 1e4])
@pytest.mark.parametrize("seed", range(8))
def test_the_likelihood_of_partial_tags_equals_enumeration(backend, seed, scale, forbid):
    scores, mask = random_chain(seed, scale, forbid)
    allowed = torch.rand(scores[0].shape) < 0.7
    expected = []
    for row, present in enumerate(mask):
        paths, values = enumerate_row(scores[0][row, present], *scores[1:])
        agrees = allowed[row, present][torch.arange(paths.shape[1]), paths].all(1)
        expected.append(values[agrees].logsumexp(0) - values.logsumexp(0))
    expected, found = torch.stack(expected), Chain(*scores, mask=mask, backend=backend).log_marginal(allowed)
    assert_close(found, expected)
    possible = expected.isfinite()
    assert_close(gradients(found[possible], scores), gradients(expected[possible], scores))
    assert all(gradient.isfinite().all() for gradient in gradients(found, scores))


@pytest.mark.parametrize("seed", range(6))
def test_no_transitions_are_transitions_of_zero(seed):
    (emissions, transitions, start, end), mask = random_chain(seed, forbid=0.3)
    plain, zeros = (Chain(emissions, t, start, end, mask=mask) for t in (None, torch.zeros_like(transitions)))
    tags = torch.randint(len(start), mask.shape)
    for name in ("log_partition", "marginals", "argmax", "entropy"):
        assert_close(getattr(plain, name), getattr(zeros, name))
    assert_close(plain.tempered(3).log_prob(tags), zeros.tempered(3).log_prob(tags))
    assert_close(*(gradients(chain.log_prob(tags), [emissions, start]) for chain in (plain, zeros)))
