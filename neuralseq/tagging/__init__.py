"""Models that give each token a tag. Importing this registers them."""

from neuralseq.tagging import heads

__all__ = ["heads"]
