# @package _global_
# A sweep as a Slurm job array. `out` must be on a file system that the nodes share.
defaults:
  - submitit
  - override /hydra/launcher: submitit_slurm
  - _self_

hydra:
  launcher:
    partition: null
    account: null
    array_parallelism: 32
    max_num_timeout: 10  # How often a job that runs out of time is queued again.
