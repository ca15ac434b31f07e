"""The linear chain, and the back ends that compute it."""

from neuralseq.structures.chain.chain import Chain

__all__ = ["Chain"]
