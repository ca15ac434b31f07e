"""The CRF layer against pytorch-crf, and its tag scheme constraints."""

import math

import pytest
import torch
import torchcrf
from torch.testing import assert_close

from neuralseq import CRF
from neuralseq.corpus.schemes import SCHEMES, read_spans

pytestmark = pytest.mark.parametrize("backend", ["compiled", "vectorised"])


@pytest.mark.parametrize("scale", [1.0, 1e4])
@pytest.mark.parametrize("holes", [False, True])
def test_equals_pytorch_crf_with_its_weights(backend, scale, holes):
    torch.manual_seed(0)
    peer, ours = torchcrf.CRF(17, batch_first=True).double(), CRF(17, backend=backend).double()
    ours.load_state_dict(peer.state_dict())
    emissions = (scale * torch.randn(8, 30, 17, dtype=torch.float64)).requires_grad_()
    tags = torch.randint(17, (8, 30))
    mask = torch.arange(30) < torch.randint(1, 31, (8, 1))
    expected = peer(emissions, tags, mask, reduction="none")

    # pytorch-crf takes only clean padding at the end; ours gets the same tokens among NaN and -100.
    positions = (
        torch.rand(8, 45).argsort(1)[:, :30].sort(1).values if holes else torch.arange(30).expand(8, 30)
    )
    rows = torch.arange(8)[:, None]
    spread_mask = torch.zeros(8, 45, dtype=torch.bool).index_put((rows, positions), mask)
    spread_tags = torch.zeros(8, 45, dtype=torch.long).index_put((rows, positions), tags)
    spread = emissions.new_zeros(8, 45, 17).index_put((rows, positions), emissions)
    chain = ours(spread.masked_fill(~spread_mask[..., None], math.nan), spread_mask)
    actual = chain.log_prob(spread_tags.masked_fill(~spread_mask, -100))

    assert_close(actual, expected)
    assert_close(
        torch.autograd.grad(actual.sum(), [emissions, *ours.parameters()]),
        torch.autograd.grad(expected.sum(), [emissions, *peer.parameters()]),
    )
    assert [path[path >= 0].tolist() for path in chain.argmax] == peer.decode(emissions, mask)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_scheme_holds_in_decoding(backend, name):
    torch.manual_seed(0)
    scheme = SCHEMES[name]
    tags = scheme.tags(["PER", "creative-work"])
    for path in CRF.for_scheme(tags, name, backend=backend)(100 * torch.randn(50, 6, len(tags))).argmax:
        decoded = [tags[number] for number in path]
        assert scheme.write(read_spans(decoded), 6) == decoded


def test_a_scheme_holds_in_training(backend):
    crf = CRF.for_scheme(["O", "B-X", "I-X"], "bio", backend=backend)
    chain = crf(torch.zeros(1, 2, 3))
    assert chain.log_partition.exp().item() == pytest.approx(5)  # OO, OB, BO, BB, BI
    chain.log_prob(torch.tensor([[1, 2]])).backward()
    assert crf.transitions.grad[0, 2] == crf.start_transitions.grad[2] == 0
    assert crf.transitions.grad[1, 2].item() == pytest.approx(1 - 1 / 5)


def test_autocast_leaves_the_result_in_float32(backend):
    torch.manual_seed(0)
    linear, crf = torch.nn.Linear(4, 3), CRF(3, backend=backend)
    with torch.autocast("cpu", torch.bfloat16):
        emissions = linear(torch.randn(2, 50, 4))
        total = crf(emissions).log_partition
    assert_close(total, emissions.float().logsumexp(2).sum(1))


def test_wrong_arguments(backend):
    with pytest.raises(ValueError, match=r"\[batch, time, 3\], got \[1, 2, 4\]"):
        CRF(3, backend=backend)(torch.zeros(1, 2, 4))
    with pytest.raises(ValueError, match="bio scheme, got 'S-X'"):
        CRF.for_scheme(["O", "S-X"], "bio")
    with pytest.raises(ValueError, match=r"allowed_start as bool \[3\]"):
        CRF(3, allowed_start=torch.ones(3))
