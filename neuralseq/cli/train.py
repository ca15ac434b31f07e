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

_finished: list[tuple[str, ...]] = []  # A row for each run of a sweep.


def main() -> None:
    sys.argv[1:] = map(_quoted, sys.argv[1:])
    with reporting():
        _run()
    if len(_finished) > 1:
        print(_table(_finished))


def _table(rows: list[tuple[str, ...]]) -> str:
    rows = [("run", "dev", "test", "seconds", "folder"), *rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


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
        name = _swept()
        for split in ("dev", "test"):
            if split in metrics:
                print(f"== {f'{name}: ' if name else ''}{split} ==\n{describe(metrics[split])}")
    scores = (f"{metrics[split]['score']:.2f}" if split in metrics else "-" for split in ("dev", "test"))
    _finished.append((name, *scores, str(metrics["seconds"]), str(out)))
    return metrics["dev"]["score"] if "dev" in metrics else None


def _swept() -> str:
    """The overrides that tell this run from the others of its sweep."""
    return " ".join(override for override in HydraConfig.get().overrides.task if override not in sys.argv)
