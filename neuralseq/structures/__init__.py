"""Distributions over structures. They take tensors of scores and know nothing of words or models."""
