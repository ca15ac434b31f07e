"""Wrappers for peers: the other libraries that neuralseq is compared with in several experiments."""
