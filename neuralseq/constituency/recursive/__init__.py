"""Recursive neural networks."""
