"""Scoring predicted sentences against gold ones. Every score is a percentage."""
