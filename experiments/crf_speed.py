"""Time the CRF layer beside pytorch-crf on the same input: `python experiments/crf_speed.py`."""

import argparse
import statistics
import time
from collections.abc import Callable

import torch
import torchcrf

import neuralseq


def milliseconds(rivals: list[Callable[[], object]], rounds: int = 15) -> list[float]:
    """The median time of each. They take turns, so that a drift in the machine's speed touches all alike."""
    samples: list[list[float]] = [[] for _ in rivals]
    for _ in range(rounds):
        for rival, times in zip(rivals, samples, strict=True):
            rival()
            calls, started = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - started) < 0.05:
                rival()
                calls += 1
            times.append(1000 * elapsed / calls)
    return [statistics.median(times) for times in samples]


def compare(batch: int, length: int, size: int, backend: str) -> None:
    torch.manual_seed(0)
    peer, ours = torchcrf.CRF(size, batch_first=True), neuralseq.CRF(size, backend=backend)
    ours.load_state_dict(peer.state_dict())
    emissions = torch.randn(batch, length, size, requires_grad=True)
    tags = torch.randint(size, (batch, length))
    lengths = torch.linspace(length / 4, length, batch).round()[torch.randperm(batch)]
    mask = torch.arange(length) < lengths[:, None]

    def peer_gradient() -> tuple[torch.Tensor, ...]:
        return torch.autograd.grad(-peer(emissions, tags, mask), [emissions, *peer.parameters()])

    def our_gradient() -> tuple[torch.Tensor, ...]:
        return torch.autograd.grad(
            -ours(emissions, mask).log_prob(tags).sum(), [emissions, *ours.parameters()]
        )

    @torch.no_grad()
    def peer_paths() -> list[list[int]]:
        return peer.decode(emissions, mask)

    @torch.no_grad()
    def our_paths() -> torch.Tensor:
        return ours(emissions, mask).argmax

    torch.testing.assert_close(our_gradient(), peer_gradient(), atol=2e-3, rtol=2e-3)
    if our_paths()[mask].tolist() != [tag for path in peer_paths() for tag in path]:
        raise SystemExit("the best paths differ")
    cells = []
    for rivals in ([peer_gradient, our_gradient], [peer_paths, our_paths]):
        theirs, mine = milliseconds(rivals)
        cells.append(f"{theirs:.2f} / {mine:.2f} ms, {theirs / mine:.1f}×")
    print(f"| {batch} × {length} × {size} | {backend} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    torch.set_num_threads(parser.parse_args().threads)
    print("| Batch × length × tags | Back end | Loss and gradient: pytorch-crf / ours | Viterbi |")
    print("|---|---|---|---|")
    for shape in ((32, 40, 9), (32, 40, 17), (32, 40, 49), (8, 512, 17)):
        compare(*shape, "compiled")
    compare(32, 40, 17, "vectorised")


if __name__ == "__main__":
    main()
