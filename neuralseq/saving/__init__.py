"""Saving models and opening them again, without unpickling an object or importing a name from a file."""

# Imported for the names that they register.
import neuralseq.constituency
import neuralseq.dependency
import neuralseq.nn.embedders
import neuralseq.nn.encoders
import neuralseq.nn.network
import neuralseq.spelling
import neuralseq.tagging  # noqa: F401
from neuralseq.saving.store import load, save
from neuralseq.saving.workers import predict_in_parallel

__all__ = ["load", "predict_in_parallel", "save"]
