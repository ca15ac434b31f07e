"""Saving models and opening them again, without unpickling an object or importing a name from a file."""

from neuralseq.saving.store import load, save
from neuralseq.saving.workers import predict_in_parallel

__all__ = ["load", "predict_in_parallel", "save"]
