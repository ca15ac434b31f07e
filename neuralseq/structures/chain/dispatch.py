"""Which back end computes a chain."""

from importlib import import_module
from typing import cast

from neuralseq.structures.brevity import may_use_kernels
from neuralseq.structures.chain import independent, vectorised
from neuralseq.structures.chain.protocol import Backend

_NAMES = ("compiled", "vectorised", "triton")


def choose_backend(name: str | None, *, can_compile: bool, has_transitions: bool) -> Backend:
    name = name or ("compiled" if can_compile and may_use_kernels() else "vectorised")
    if name not in _NAMES:
        raise ValueError(f"expected a backend among {', '.join(_NAMES)}, got {name!r}")
    if name == "compiled" and not can_compile:
        raise ValueError("the compiled backend needs tensors on the CPU, and one table of transitions")
    if not has_transitions:
        return independent
    if name == "vectorised":  # torch.compile can follow neither an import by name nor a cast module.
        return vectorised
    # Imported on demand, so that nobody waits for Numba or needs Triton without using it.
    return cast(Backend, import_module(f"neuralseq.structures.chain.{name}"))
