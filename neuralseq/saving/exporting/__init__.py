"""Exporting a neural tagger to ONNX, with what it takes to run it without torch."""

from neuralseq.saving.exporting.folder import export

__all__ = ["export"]
