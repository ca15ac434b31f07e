# @package _global_
# Run a sweep's jobs in parallel on this machine.
defaults:
  - override /hydra/launcher: joblib

hydra:
  mode: MULTIRUN
  launcher:
    n_jobs: -1  # The number of jobs to run at once. With -1, there is one per core.
