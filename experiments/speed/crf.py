"""The CRF layer, through its public interface, beside pytorch-crf."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
import torchcrf
from torch import Tensor

import neuralseq
from neuralseq import NeuralseqError

from .bench import Bench
from .results import Comparison

Shape = tuple[int, int, int]  # batch, longest, tags
Gradient = tuple[Tensor, ...]

SHORT = [(32, 40, tags) for tags in (9, 17, 49, 200)]
# At 200 tags, pytorch-crf would keep several GB for the gradient of 32 long rows.
LONG = [(8, 512, 17), (32, 512, 9), (32, 512, 17), (32, 512, 49), (8, 512, 200)]
NOTE = (
    "Shapes are batch × longest × tags, with lengths from a quarter of the longest up. Both sides have the "
    "same weights, and their losses, gradients and best paths are checked to agree. pytorch-crf gives its "
    "paths as lists, and ours as a tensor."
)
_SECONDS_A_TURN = 0.05


class Problem:
    """A seeded batch, and both layers with the same weights."""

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
        return loss, *torch.autograd.grad(loss, [self.emissions, *layer.parameters()])

    def our_gradient(self) -> Gradient:
        return self.with_gradient(
            -self.layer(self.emissions, self.mask).log_prob(self.tags).sum(), self.layer
        )

    def peer_gradient(self) -> Gradient:
        return self.with_gradient(-self.peer(self.emissions, self.tags, self.mask), self.peer)

    @torch.no_grad()
    def our_paths(self) -> Tensor:
        return self.layer(self.emissions, self.mask).argmax

    @torch.no_grad()
    def peer_paths(self) -> list[list[int]]:
        return self.peer.decode(self.emissions, self.mask)


def loss(bench: Bench) -> Iterator[Comparison]:
    return _losses(bench, SHORT, default_backends(bench), target=25, rounds=7)


def long_loss(bench: Bench) -> Iterator[Comparison]:
    return _losses(bench, LONG, default_backends(bench), target=100, rounds=3)


def vectorised_loss(bench: Bench) -> Iterator[Comparison]:
    return _losses(bench, SHORT, ["vectorised"], target=4, rounds=5)


def viterbi(bench: Bench) -> Iterator[Comparison]:
    for shape in SHORT:
        for backend in default_backends(bench):
            problem = Problem(shape, bench.device, backend)
            paths = problem.our_paths()[problem.mask].tolist()
            if paths != [tag for path in problem.peer_paths() for tag in path]:
                raise NeuralseqError(f"{problem.label}: the best paths differ from the peer's")
            ours, theirs = race(bench, problem.our_paths, problem.peer_paths, rounds=7)
            target = bench.target(30 if shape[2] <= 17 else 15)
            work = f"Viterbi, {problem.label}"
            yield Comparison(work, "pytorch-crf", ours, theirs, least_ratio=target, note=NOTE)


def default_backends(bench: Bench) -> list[str]:
    return ["compiled"] if bench.device == "cpu" else ["vectorised", "triton"]


def race(bench: Bench, *sides: Callable[[], object], rounds: int) -> list[list[float]]:
    """Each turn begins with calls that are not timed, which pay for the memory that the other side freed."""

    def turn(side: Callable[[], object]) -> float:
        bench.seconds(side, 2 * _SECONDS_A_TURN)
        return bench.seconds(side, _SECONDS_A_TURN)

    return bench.take_turns(*(partial(turn, side) for side in sides), rounds=rounds)


def check_agreement(label: str, ours: Gradient, theirs: Gradient) -> None:
    names = ("loss", "emissions' gradient", "start's gradient", "end's gradient", "transitions' gradient")
    for name, mine, other in zip(names, ours, theirs, strict=True):
        # The peers' log-sums reach the thousands in float32, which leaves a probability three digits.
        tolerance = (1e-4 if name == "loss" else 2e-3) * other.abs().max().clamp_min(1)
        if not (gap := (mine - other).abs().max()) <= tolerance:
            raise NeuralseqError(f"{label}: the {name} differs from the peer's by {gap.item():.2g}")


def _losses(
    bench: Bench, shapes: list[Shape], backends: list[str], *, target: float, rounds: int
) -> Iterator[Comparison]:
    for shape in shapes:
        for backend in backends:
            problem = Problem(shape, bench.device, backend)
            check_agreement(problem.label, problem.our_gradient(), problem.peer_gradient())
            ours, theirs = race(bench, problem.our_gradient, problem.peer_gradient, rounds=rounds)
            work = f"CRF loss and gradient, {problem.label}"
            yield Comparison(work, "pytorch-crf", ours, theirs, least_ratio=bench.target(target), note=NOTE)
