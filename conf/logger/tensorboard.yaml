# Log the training metrics to TensorBoard. This needs `pip install tensorboard`.

# The class of the Lightning logger that records the metrics.
_target_: pytorch_lightning.loggers.TensorBoardLogger
# The folder that the logger writes in.
save_dir: ${out}
# The name of the logger's subfolder in `logger.save_dir`.
name: logs
