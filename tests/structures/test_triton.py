"""What the chain's contract leaves out for the Triton back end. None of this needs a GPU."""

import os
import subprocess
import sys

import pytest
import torch
from torch.testing import assert_close

from neuralseq import Chain

pytest.importorskip("triton")

# Triton chooses between its compiler and its interpreter on import, so this needs a process of its own.
# A stand-in for the driver names the GPU, and each launch stops once it has compiled for its real arguments.
COMPILE = """
from unittest.mock import Mock, patch
import torch, triton
from triton.backends.compiler import GPUTarget
from neuralseq import Chain

emissions = torch.zeros(2, 5, 17, requires_grad=True)
chain = Chain(emissions, torch.zeros(17, 17), backend="triton")
try:
    chain.argmax
except ValueError as error:
    print(error)

def compile_only(kernel, grid):
    def launch(*arguments, **options):
        code = kernel.warmup(*arguments, grid=grid, **options).asm
        print(kernel.__name__, ".target sm_80" in code["ptx"], code["cubin"][1:4].decode())
    return launch

triton.runtime.driver.set_active(Mock(get_current_target=lambda: GPUTarget("cuda", 80, 32)))
triton.JITFunction.__getitem__ = compile_only
with patch.object(torch.Tensor, "is_cuda", True):
    chain.log_partition, chain.argmax
    with torch.no_grad():
        chain.log_partition
"""


@pytest.mark.slow
def test_the_kernels_compile_for_sm_80_and_refuse_the_cpu(tmp_path, request):
    environment = os.environ | {"TRITON_INTERPRET": "0", "TRITON_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", COMPILE],
        env=environment,
        cwd=request.config.rootpath,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    refusal, *compiled = done.stdout.splitlines()
    assert "needs tensors on a GPU, got them on cpu" in refusal
    assert compiled == [f"{name} True ELF" for name in ("forward_backward", "viterbi", "forward_backward")]


@pytest.mark.slow
@pytest.mark.usefixtures("interpreter")
@pytest.mark.parametrize("size", [1, 17, 64])
def test_strided_scores_of_any_width_agree_with_the_compiled_back_end(size):
    torch.manual_seed(size)
    scores = [torch.randn(6, 2, size).transpose(0, 1), torch.randn(size, size).T, *torch.randn(size, 2).T]
    scores = [tensor.requires_grad_() for tensor in scores]
    mask, tags = torch.arange(6) < torch.tensor([[6], [1]]), torch.randint(size, (2, 6))
    results = []
    for backend in ("triton", "compiled"):
        chain = Chain(*scores, mask=mask, backend=backend)
        log_prob = chain.log_prob(tags)
        results.append((log_prob, torch.autograd.grad(log_prob.sum(), scores), chain.argmax))
    assert_close(*results)


@pytest.mark.slow
@pytest.mark.usefixtures("interpreter")
def test_large_totals_cancel_without_loss():
    emissions = torch.tensor([1e4, 1e4 - 8]).expand(1, 50, 2)
    log_prob = Chain(emissions, torch.zeros(2, 2), backend="triton").log_prob(torch.zeros(1, 50, dtype=int))
    assert_close(log_prob, emissions.double().log_softmax(2)[..., 0].sum(1).float(), rtol=1e-3, atol=0)


@pytest.mark.parametrize(
    ("shape", "message"), [((65, 65), "up to 64 tags, got 65"), ((1, 2, 3, 3), "one table of transitions")]
)
def test_what_does_not_fit_is_refused(shape, message):
    with pytest.raises(ValueError, match=message):
        _ = Chain(torch.zeros(1, 2, shape[-1]), torch.zeros(shape), backend="triton").argmax


def test_without_triton_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    monkeypatch.delitem(sys.modules, "neuralseq.structures.chain.triton", raising=False)
    with pytest.raises(ModuleNotFoundError, match=r"pip install '\.\[triton\]'"):
        Chain(torch.zeros(1, 2, 3), torch.zeros(3, 3), backend="triton")
