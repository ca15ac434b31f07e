# @package _global_
# The base of launcher=slurm. Used alone, it starts all the jobs at once on this machine, to try out a command.
defaults:
  - override /hydra/launcher: submitit_local

resume: true  # Whether to continue an interrupted run, so that a requeued job starts from its last epoch.

hydra:
  mode: MULTIRUN
  launcher:
    name: neuralseq
    timeout_min: 240
    cpus_per_task: 2
    mem_gb: 8
    gpus_per_node: 0
    tasks_per_node: 1  # The number of tasks per node. The job itself starts a process per device.
