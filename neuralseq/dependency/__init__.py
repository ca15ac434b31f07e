"""Dependency parsers. Importing this registers them."""

from neuralseq.dependency import biaffine, chen_manning

__all__ = ["biaffine", "chen_manning"]
