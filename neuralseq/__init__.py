"""Sequence labelling and parsing in PyTorch."""

from typing import TYPE_CHECKING

from neuralseq.corpus.io import read, write
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import NeuralseqError
from neuralseq.lazy import importer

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
__getattr__ = importer(__name__, _LAZY)


def __dir__() -> list[str]:
    return __all__
