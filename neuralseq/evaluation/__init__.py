"""Scoring predicted sentences against gold ones. Every score is a percentage.

What takes a whole corpus takes the gold one first, as the commands do. Metrics, and the functions that count
for them, take the prediction first, as in torchmetrics.
"""
