"""The vectorised back end: when its scaled sums are exact, and that it never waits for the device."""

import math
from contextlib import nullcontext

import pytest
import torch
from torch._subclasses.fake_tensor import DataDependentOutputException, FakeTensorMode
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from neuralseq import CRF, Chain
from neuralseq.structures.chain import reference, vectorised
from neuralseq.structures.chain.protocol import Potentials


def random_potentials(seed, scale=1.0, time=30, size=4):
    torch.manual_seed(seed)
    shapes = ((3, time, size), (size, size), size, size)
    scores = [scale * torch.randn(shape, dtype=torch.float64) for shape in shapes]
    return Potentials(*scores, torch.tensor([time, 0, time // 2]))


@pytest.mark.parametrize("penalty", [-math.inf, -1e4])
def test_confident_scores_and_constraints_use_the_scaled_sums(penalty):
    potentials = random_potentials(0, scale=5.0, time=100)
    potentials.transitions[0, 2] = potentials.transitions[:, 3] = potentials.start[3] = penalty
    posterior = vectorised.exact_posterior(potentials)
    assert_close(posterior.log_partition, reference.log_partition(potentials))
    assert_close(posterior.marginals, reference.marginals(potentials))
    assert not posterior.marginals[..., 3].any()


def test_the_scaled_sums_are_exact_whenever_they_say_so():
    verdicts = set()
    for seed in range(60):
        potentials = random_potentials(seed, scale=5.0 + 2 * seed, time=14)
        # With few ways between tags, a path that has underflowed has no near equal to stand in for it.
        potentials.transitions[torch.rand(4, 4).fill_diagonal_(1) < 0.8] = -math.inf
        posterior, is_exact = vectorised.scaled_forward_backward(potentials)
        is_right = torch.allclose(posterior.log_partition, reference.log_partition(potentials), 0, 1e-9)
        is_right &= torch.allclose(posterior.marginals, reference.marginals(potentials), 0, 1e-9)
        verdicts.add((bool(is_exact), is_right))
    assert (True, False) not in verdicts
    assert verdicts >= {(True, True), (False, False)}


def test_a_winning_path_that_underflows_in_both_directions_is_found():
    behind, ahead = [[0.0, -20.0]] * 40, [[-20.0, 0.0]] * 81
    chain = Chain(torch.tensor([behind + ahead + behind]), torch.eye(2).log(), backend="vectorised")
    assert chain.log_partition.item() == pytest.approx(-1600)


def test_first_and_second_derivatives_equal_finite_differences():
    *scores, lengths = random_potentials(0, time=6, size=2)
    mask, tags = torch.arange(6) < lengths[:, None], torch.randint(2, (3, 6))

    def values(*scores):
        chain = Chain(*scores, mask=mask, backend="vectorised")
        return chain.log_prob(tags), chain.log_partition

    scores = [tensor.requires_grad_() for tensor in scores]
    assert torch.autograd.gradcheck(values, scores, fast_mode=True)
    assert torch.autograd.gradgradcheck(values, scores, fast_mode=True)


def test_function_transforms_apply():
    emissions, transitions, *_ = random_potentials(0, time=5)
    mask = torch.ones(1, 5, dtype=torch.bool)

    def log_partition(row):
        return Chain(row[None], transitions, mask=mask, backend="vectorised").log_partition[0]

    gradients = torch.vmap(torch.func.grad(log_partition))(emissions)
    assert_close(gradients, Chain(emissions, transitions).marginals)


class Watch(TorchDispatchMode):
    """Records the device of every tensor that is used or made, and counts the reads of a value."""

    def __init__(self):
        super().__init__()
        self.devices, self.reads = set(), 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.reads += torch.Tag.data_dependent_output in operation.tags
        result = operation(*args, **(kwargs or {}))
        # A scalar on the CPU is passed to a kernel as a number.
        tensors = (leaf for leaf in tree_leaves((args, result)) if torch.is_tensor(leaf) and leaf.dim())
        self.devices |= {tensor.device.type for tensor in tensors}
        return result


def infer(crf, emissions, mask, tags):
    chain = crf(emissions, mask)
    return -chain.log_prob(tags).sum(), chain.marginals, chain.argmax


def inputs(time, device="cpu"):
    torch.manual_seed(0)
    crf = CRF.for_scheme(["O", "B-X", "I-X"], "bio", backend="vectorised")
    crf.load_state_dict({name: torch.randn_like(value) for name, value in crf.state_dict().items()})
    emissions, mask = torch.randn(4, time, 3).to(device).requires_grad_(), torch.rand(4, time) < 0.7
    return crf.to(device), emissions, mask.to(device), torch.randint(2, (4, time)).to(device)


def watch(*arguments):
    with Watch() as seen:
        infer(*arguments)[0].backward()
        with torch.no_grad():
            infer(*arguments)
    return seen


def watch_without_values(kind, monkeypatch):
    """Tensors with no values raise at any read, also one that `Watch` cannot see, such as `tolist`."""
    if kind == "meta, scaled":
        monkeypatch.setattr(
            vectorised,
            "exact_posterior",
            lambda potentials: vectorised.scaled_forward_backward(potentials)[0],
        )
    arguments = inputs(6 if "scaled" in kind else 3, "cpu" if kind == "fake" else "meta")
    with FakeTensorMode(allow_non_fake_inputs=True) if kind == "fake" else nullcontext() as mode:
        crf, *tensors = arguments
        return watch(crf, *(map(mode.from_tensor, tensors) if mode else tensors))


KINDS = ["fake", "meta", "meta, scaled"]


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_read_or_leaves_the_device(kind, monkeypatch):
    seen = watch_without_values(kind, monkeypatch)
    assert (seen.devices, seen.reads) == ({"cpu" if kind == "fake" else "meta"}, 0)


def test_with_values_the_reads_do_not_grow_with_the_length():
    assert 0 < watch(*inputs(5)).reads == watch(*inputs(20)).reads


@pytest.mark.slow
def test_the_layer_compiles_to_one_graph():
    crf, emissions, *rest = inputs(3)
    results = []
    for function in (torch.compile(infer, fullgraph=True, backend="aot_eager"), infer):
        values = function(crf, emissions, *rest)
        results.append((values, torch.autograd.grad(values[0], [emissions, *crf.parameters()])))
    assert_close(*results)


def inject(fault, monkeypatch):
    """Run `fault` at each step of the recursion in log space."""
    log_sum = reference.log_sum

    def faulty(scores, dim):
        fault(scores)
        return log_sum(scores, dim)

    monkeypatch.setattr(reference, "log_sum", faulty)


def test_a_stray_tensor_would_be_seen(monkeypatch):
    inject(lambda scores: torch.arange(len(scores)), monkeypatch)
    assert watch_without_values("meta", monkeypatch).devices == {"meta", "cpu"}


@pytest.mark.slow
def test_a_read_in_a_loop_would_be_seen(monkeypatch):
    inject(lambda scores: 1 if scores.max() > 0 else 0, monkeypatch)
    with pytest.raises(RuntimeError, match="meta tensors"):
        watch_without_values("meta", monkeypatch)
    with pytest.raises(DataDependentOutputException):
        watch_without_values("fake", monkeypatch)
    assert watch(*inputs(5)).reads < watch(*inputs(20)).reads
    with pytest.raises(torch._dynamo.exc.Unsupported, match="Data-dependent"):
        torch.compile(infer, fullgraph=True, backend="aot_eager")(*inputs(3))
