# @package _global_
# What `slurm` builds on. By itself it starts all the jobs at once on this machine, to try a command out.
defaults:
  - override /hydra/launcher: submitit_local

resume: true  # A job that is stopped and queued again goes on from its last epoch.

hydra:
  mode: MULTIRUN
  launcher:
    name: neuralseq
    timeout_min: 240
    cpus_per_task: 2
    mem_gb: 8
    gpus_per_node: 0
    tasks_per_node: 1  # The job starts a process for each of its devices.
