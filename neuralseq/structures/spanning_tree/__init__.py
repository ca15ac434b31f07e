"""The structure `SpanningTree`."""

from neuralseq.structures.spanning_tree.spanning_tree import SpanningTree

__all__ = ["SpanningTree"]
