"""`python train.py` and `neuralseq train`, whose arguments are Hydra's."""

import re
import sys
from contextlib import suppress
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from neuralseq.cli.messages import reporting
from neuralseq.errors import ConfigError

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the configs inside the package, and a checkout has them beside it.
CONFIGS = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").exists() else _PACKAGE.parent / "conf"


def main() -> None:
    sys.argv[1:] = map(_quoted, sys.argv[1:])
    with reporting():
        _run()


def _quoted(argument: str) -> str:
    """Hydra's grammar takes letters outside ASCII, as in a Thai file name, only inside quotes."""
    key, equals, value = argument.partition("=")
    if value.isascii() or key.startswith("-") or any(quote in value for quote in "'\""):
        return argument
    return key + equals + re.sub(r"[^,\[\]]+", lambda item: f"'{item[0]}'", value)


@hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")
def _run(settings: DictConfig) -> float | None:
    """Train, print the scores, and give the dev score to whatever sweeps."""
    # Imported here so that --help and mistyped keys do not wait for Lightning.
    from neuralseq.evaluation.report import describe
    from neuralseq.training.run import train

    out = Path(HydraConfig.get().runtime.output_dir)  # In a sweep, this job's folder inside `out`.
    settings.out = str(out)
    with reporting():
        try:
            metrics = train(settings)
        except OmegaConfBaseException as error:
            raise ConfigError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
        finally:
            with suppress(OSError):
                out.rmdir()  # Hydra makes the folder; it is still empty if the run was refused.
        for split in ("dev", "test"):
            if split in metrics:
                print(f"== {split} ==\n{describe(metrics[split])}")
    return metrics["dev"]["score"] if "dev" in metrics else None
