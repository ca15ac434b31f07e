"""Sequence labelling and parsing in PyTorch."""
