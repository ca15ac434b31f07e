"""Training from Python, with the command's own arguments."""

import os
from contextlib import nullcontext

from neuralseq.errors import ConfigError
from neuralseq.messages import show_messages
from neuralseq.model import Model
from neuralseq.saving.store import load
from neuralseq.training.overrides import compose_settings
from neuralseq.training.run import run


def train(*overrides: str, config_dir: str | os.PathLike[str] | None = None, verbose: bool = True) -> Model:
    """Do one run as `neuralseq train` does, and return its model. The run's folder is `out`.

    Args:
        overrides: The command's arguments, as `"model=crf", "data.train=train.txt", "out=runs/crf"`.
        config_dir: A folder of your own config groups, as the command's `--config-dir`.
        verbose: Whether to show progress on stderr. It goes to the logger `neuralseq` in any case.
    """
    settings = compose_settings(overrides, config_dir)
    if settings.get("search") or any(override.startswith("launcher=") for override in overrides):
        raise ConfigError(
            "train() does one run; for a search or a launcher, use the command `neuralseq train`"
        )
    settings.out = settings.out  # The default holds the time, which must be read only once.
    with show_messages() if verbose else nullcontext():
        run(settings)
    return load(str(settings.out))
