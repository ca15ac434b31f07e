"""The published figures, each with one command: `python -m experiments`."""
