"""Finding misspelt words and correcting them. Importing this registers the models."""

from neuralseq.spelling import corrector, detector

__all__ = ["corrector", "detector"]
