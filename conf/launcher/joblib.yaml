# @package _global_
# A sweep's jobs side by side on this machine.
defaults:
  - override /hydra/launcher: joblib

hydra:
  mode: MULTIRUN
  launcher:
    n_jobs: -1  # One for each core.
