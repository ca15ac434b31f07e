_target_: pytorch_lightning.loggers.CSVLogger  # Any Lightning logger.
save_dir: ${out}  # Where it writes.
name: logs  # Its folder there.
