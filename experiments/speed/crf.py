"""Benchmarks of the CRF layer, through its public interface, against pytorch-crf and torch-struct."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import torch
import torchcrf
from torch import Tensor

import neuralseq
from neuralseq import NeuralseqError

from .bench import Bench
from .results import Comparison

Shape = tuple[int, int, int]  # Batch size, maximum length, number of tags.
Gradient = tuple[Tensor, ...]  # The loss, then its gradient for the emissions and for each parameter.

SHORT = [(32, 40, tags) for tags in (9, 17, 49, 200)]
# At 200 tags, pytorch-crf would keep several GB for the gradient of 32 long sequences.
LONG = [(8, 512, 17), (32, 512, 9), (32, 512, 17), (32, 512, 49), (8, 512, 200)]
_NOTE = (
    "CRF shapes are batch size × maximum length × number of tags. Lengths range from a quarter of the "
    "maximum up to the maximum. Both libraries have the same weights, and the benchmark checks that their "
    "losses, gradients and best paths agree. pytorch-crf returns paths as lists, and neuralseq as a tensor."
)
_MOST_TAGS = 17
_TORCH_STRUCT_NOTE = (
    "The benchmark checks torch-struct's loss and gradients too. Its parallel scan is designed for a GPU "
    f"and is cubic in the number of tags, so it is not run with more than {_MOST_TAGS} tags."
)
_SECONDS_PER_TURN = 0.05


class CRFBatch:
    """A seeded random batch, with our CRF layer and a pytorch-crf layer that have the same weights.

    Args:
        shape: The batch size, the maximum length and the number of tags.
        device: The torch device of the batch and of both layers.
        backend: The back end of our layer.
    """

    def __init__(self, shape: Shape, device: str, backend: str) -> None:
        batch, longest, size = shape
        torch.manual_seed(0)
        self.label = f"{batch} × {longest} × {size}" + ("" if backend == "compiled" else f", {backend}")
        self.peer = torchcrf.CRF(size, batch_first=True).to(device)
        self.layer = neuralseq.CRF(size, backend=backend).to(device)
        self.layer.load_state_dict(self.peer.state_dict())
        self.emissions = torch.randn(shape).to(device).requires_grad_()
        self.tags = torch.randint(size, (batch, longest)).to(device)
        self.lengths = torch.linspace(longest / 4, longest, batch).round().long()[torch.randperm(batch)]
        self.mask = (torch.arange(longest) < self.lengths[:, None]).to(device)

    def with_gradient(self, loss: Tensor, layer: torch.nn.Module) -> Gradient:
        """Return the loss, followed by its gradients for the emissions and for the layer's parameters."""
        return loss, *torch.autograd.grad(loss, [self.emissions, *layer.parameters()])

    def our_gradient(self) -> Gradient:
        """Return our layer's negative log-likelihood and its gradients."""
        return self.with_gradient(
            -self.layer(self.emissions, self.mask).log_prob(self.tags).sum(), self.layer
        )

    def peer_gradient(self) -> Gradient:
        """Return pytorch-crf's negative log-likelihood and its gradients."""
        return self.with_gradient(-self.peer(self.emissions, self.tags, self.mask), self.peer)

    @torch.no_grad()
    def our_paths(self) -> Tensor:
        """Return our layer's Viterbi paths, `[batch, time]`."""
        return self.layer(self.emissions, self.mask).argmax

    @torch.no_grad()
    def peer_paths(self) -> list[list[int]]:
        """Return pytorch-crf's Viterbi paths, without padding."""
        return self.peer.decode(self.emissions, self.mask)


def loss(bench: Bench) -> Iterator[Comparison]:
    """Time the loss and its gradient on short sequences."""
    return _losses(bench, SHORT, default_backends(bench), rounds=7)


def long_loss(bench: Bench) -> Iterator[Comparison]:
    """Time the loss and its gradient on sequences of up to 512 tokens."""
    return _losses(bench, LONG, default_backends(bench), rounds=3)


def vectorised_loss(bench: Bench) -> Iterator[Comparison]:
    """Time the loss and its gradient on short sequences, with the plain torch back end."""
    return _losses(bench, SHORT, ["vectorised"], rounds=5)


def viterbi(bench: Bench) -> Iterator[Comparison]:
    """Time Viterbi decoding on short sequences, after checking that the paths agree."""
    for shape in SHORT:
        for backend in default_backends(bench):
            batch = CRFBatch(shape, bench.device, backend)
            paths = batch.our_paths()[batch.mask].tolist()
            if paths != [tag for path in batch.peer_paths() for tag in path]:
                raise NeuralseqError(f"{batch.label}: the best paths differ from the peer's")
            ours, theirs = time_calls(bench, batch.our_paths, batch.peer_paths, rounds=7)
            work = f"Viterbi, {batch.label}"
            yield Comparison(work, "pytorch-crf", ours, theirs, note=_NOTE)


def default_backends(bench: Bench) -> list[str]:
    """Return the back ends to time on the benchmark's device."""
    return ["compiled"] if bench.device == "cpu" else ["vectorised", "triton"]


def time_calls(bench: Bench, *functions: Callable[[], object], rounds: int) -> list[list[float]]:
    """Time the functions in alternation, and return each one's mean time per call in each round.

    Each turn starts with untimed calls, which allocate again the memory that the other function freed.
    """

    def turn(function: Callable[[], object]) -> float:
        bench.seconds(function, 2 * _SECONDS_PER_TURN)
        return bench.seconds(function, _SECONDS_PER_TURN)

    return bench.take_turns(*(partial(turn, function) for function in functions), rounds=rounds)


def check_agreement(label: str, ours: Gradient, theirs: Gradient) -> None:
    """Raise an error that starts with `label` if two losses or their gradients differ beyond rounding."""
    names = ("loss", "emissions' gradient", "start's gradient", "end's gradient", "transitions' gradient")
    for name, mine, other in zip(names, ours, theirs, strict=True):
        # The peers' float32 log-sums reach the thousands, so their probabilities have only three digits.
        tolerance = (1e-4 if name == "loss" else 2e-3) * other.abs().max().clamp_min(1)
        if not (gap := (mine - other).abs().max()) <= tolerance:
            raise NeuralseqError(f"{label}: the {name} differs from the peer's by {gap.item():.2g}")


def _losses(bench: Bench, shapes: list[Shape], backends: list[str], *, rounds: int) -> Iterator[Comparison]:
    """Time the loss and its gradient against pytorch-crf, for each shape and back end."""
    for shape in shapes:
        for backend in backends:
            batch = CRFBatch(shape, bench.device, backend)
            check_agreement(batch.label, batch.our_gradient(), batch.peer_gradient())
            ours, theirs = time_calls(bench, batch.our_gradient, batch.peer_gradient, rounds=rounds)
            work = f"CRF loss and gradient, {batch.label}"
            yield Comparison(work, "pytorch-crf", ours, theirs, note=_NOTE)


def loss_beside_torch_struct(bench: Bench) -> Iterator[Comparison]:
    """Time the loss and its gradient against torch-struct, on short sequences with few tags."""
    warnings.filterwarnings("ignore", message=".*does not define `arg_constraints`")
    for shape in (shape for shape in SHORT if shape[2] <= _MOST_TAGS):
        for backend in default_backends(bench):
            batch = CRFBatch(shape, bench.device, backend)
            check_agreement(batch.label, batch.our_gradient(), _torch_struct_gradient(batch))
            ours, theirs = time_calls(
                bench, batch.our_gradient, partial(_torch_struct_gradient, batch), rounds=3
            )
            work = f"CRF loss and gradient, {batch.label}"
            yield Comparison(work, "torch-struct", ours, theirs, note=_TORCH_STRUCT_NOTE)


def _torch_struct_gradient(batch: CRFBatch) -> Gradient:
    """Return torch-struct's negative log-likelihood and its gradients.

    torch-struct scores only pairs of adjacent tags, so the emission, start and end scores are added to those.
    """
    from torch_struct import LinearChainCRF

    weights, tags, mask = batch.peer, batch.tags, batch.mask
    lengths = mask.sum(1)
    time = torch.arange(mask.shape[1], device=mask.device)[:, None]
    is_last = time == lengths[:, None, None] - 1  # [batch, time, 1]
    nodes = batch.emissions + is_last * weights.end_transitions
    first = (time[:-1, None] == 0) * (nodes[:, 0] + weights.start_transitions)[:, None, None]
    edges = nodes[:, 1:, :, None] + weights.transitions.T + first  # [batch, time - 1, to, from]
    pairs = tags[:, 1:] * weights.num_tags + tags[:, :-1]
    gold = edges.flatten(2).gather(2, pairs[..., None])[..., 0][mask[:, 1:]].sum()
    return batch.with_gradient(LinearChainCRF(edges, lengths).partition.sum() - gold, weights)
