"""Scoring predicted sentences against gold ones. Every score is a percentage.

This package holds what all tasks share. Each task keeps its own metrics, and registers an `Evaluator` that
says which layers they are for.

- `metric` and `evaluator`: the base classes that a task implements.
- `scorer`: `evaluate` and `score`. `comparison`: the bootstrap test between two systems.
- `running_text`, `alignment`, `projection` and `conll18`: scoring a system that tokenises the text itself.
- `outcomes`: what became of each gold or predicted item, for the error analysis.
- `terminal` and `report`: showing the scores as text and as HTML.

Functions that take whole corpora take the gold one first, as the commands do. Metrics take the prediction
first, as in torchmetrics.
"""
