"""Sweeps: grid search (`grid`), Bayesian search (`search`), cross-validation (`folds`) and their `table`."""
