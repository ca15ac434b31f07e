# Do not log the training metrics.
_target_: null
