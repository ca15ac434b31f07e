"""Hyperparameter sweeps: grid search (`grid`), Bayesian search (`search`), and ranking the runs (`table`)."""
