"""Checking the numbers of a config before any work is done with them."""

import math
from functools import reduce
from typing import Any

from neuralseq.errors import ConfigError

# The type of each key, and the least and the greatest value that it may have.
_RANGES: dict[str, tuple[type, float, float]] = {
    "seed": (int, 0, 2**32 - 1),
    "data.held_out": (float, 0, 1),
    "model.embedder_dropout": (float, 0, 1),
    "model.input_dropout": (float, 0, 1),
    "model.output_dropout": (float, 0, 1),
    "optimizer.learning_rate": (float, 0, math.inf),
    "optimizer.beta2": (float, 0, 0.999999),
    "optimizer.weight_decay": (float, 0, math.inf),
    "optimizer.warmup": (float, 0, 1),
    "schedule.batch_tokens": (int, 1, math.inf),
    "schedule.tokens": (float, 1, math.inf),
    "schedule.min_epochs": (int, 1, math.inf),
    "schedule.max_epochs": (int, 1, math.inf),
    "schedule.patience": (int, 0, math.inf),
    "schedule.averaging": (float, 0, 1),
}


def check_numbers(config: dict[str, Any]) -> None:
    for key, (kind, least, greatest) in _RANGES.items():
        value: Any = reduce(lambda node, name: node[name], key.split("."), config)
        if type(value) not in (int, kind) or not least <= value <= greatest:
            number = "a whole number" if kind is int else "a number"
            bounds = f"of at least {least}" if greatest == math.inf else f"from {least} to {greatest}"
            raise ConfigError(f"expected {key} to be {number} {bounds}, got {value!r}")
