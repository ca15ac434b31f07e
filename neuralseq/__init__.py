"""Sequence labelling and parsing in PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from neuralseq.corpus.io import read, write
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import NeuralseqError

if TYPE_CHECKING:
    from neuralseq.model import Model
    from neuralseq.nn.crf import CRF
    from neuralseq.saving import load, predict_in_parallel, save
    from neuralseq.structures.chain import Chain

__all__ = [
    "CRF",
    "Chain",
    "Model",
    "NeuralseqError",
    "Sentence",
    "Span",
    "Tree",
    "load",
    "predict_in_parallel",
    "read",
    "save",
    "write",
]

# These need torch, which takes seconds to import; reading and converting files should not wait for it.
_LAZY = {
    "CRF": "nn.crf",
    "Chain": "structures.chain",
    "Model": "model",
    "load": "saving",
    "predict_in_parallel": "saving",
    "save": "saving",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
