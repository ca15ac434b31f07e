# Needs `pip install tensorboard`.
_target_: pytorch_lightning.loggers.TensorBoardLogger  # Any Lightning logger.
save_dir: ${out}  # Where it writes.
name: logs  # Its folder there.
