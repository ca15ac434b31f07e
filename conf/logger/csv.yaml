# Log the training metrics to CSV files.
_target_: pytorch_lightning.loggers.CSVLogger  # The class of the Lightning logger that records the metrics.
save_dir: ${out}  # The folder that the logger writes in.
name: logs  # The name of the logger's subfolder in `logger.save_dir`.
