"""Generative taggers: hidden Markov models."""
