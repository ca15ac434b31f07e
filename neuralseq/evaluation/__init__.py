"""Scoring predicted sentences against gold ones. Every score is a percentage.

This package holds what all tasks share. Each task keeps its own metrics, and registers an `Evaluator` that
says which layers they are for.

Functions that take whole corpora take the gold one first, as the commands do. Metrics take the prediction
first, as in torchmetrics.
"""
