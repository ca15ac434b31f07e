"""Checking a config before any work is done with it. A part's own options are checked when it is built."""

import math
from typing import Any, NamedTuple

from neuralseq.errors import ConfigError, did_you_mean


class _Expected(NamedTuple):
    words: str
    types: tuple[type, ...]
    least: float = -math.inf
    greatest: float = math.inf

    def optional(self) -> "_Expected":
        return self._replace(types=(*self.types, type(None)))

    def admits(self, value: Any) -> bool:
        return type(value) in self.types and (
            type(value) not in (int, float) or self.least <= value <= self.greatest
        )


_FLAG = _Expected("true or false", (bool,))
_SHARE = _Expected("a number from 0 to 1", (int, float), 0, 1)
_AMOUNT = _Expected("a number of at least 0", (int, float), 0)
_COUNT = _Expected("a whole number of at least 0", (int,), 0)
_SIZE = _Expected("a whole number of at least 1", (int,), 1)
_TEXT = _Expected("a name", (str, int)).optional()
_NAMES = _Expected("a name or a list of names", (str, list)).optional()
_GROUP = _Expected("a group of settings", (dict,))

_SETTINGS: dict[str, _Expected] = {
    **dict.fromkeys(("data", "model", "scoring", "optimizer", "schedule", "trainer", "logger"), _GROUP),
    **dict.fromkeys(("embedders", "feature_embedder", "vector_embedder", "encoder"), _GROUP),
    **dict.fromkeys(("head", "parser", "classifier", "channel"), _GROUP),
    **dict.fromkeys(("resume", "overwrite", "calibrate", "scoring.punctuation", "scoring.subtypes"), _FLAG),
    **dict.fromkeys(("out", "vectors", "segmenter", "data.train", "data.dev", "data.test"), _TEXT),
    **dict.fromkeys(("data.format", "data.encoding", "data.dataset", "data.name", "data.revision"), _TEXT),
    "search": _GROUP.optional(),
    "search.space": _Expected("a group of settings, with choices or ranges", (dict,)),
    "search.trials": _SIZE,
    "search.random_trials": _COUNT,
    "search.prune_after": _COUNT.optional(),
    "search.seeds": _Expected("a list of seeds", (list,)),
    **dict.fromkeys(("search.storage", "search.name", "search.worker"), _TEXT),
    "trainer.num_nodes": _SIZE,
    "target": _NAMES,
    "features": _NAMES,
    "plugins": _Expected("a list of files", (list,)),
    "seed": _Expected("a whole number from 0 to 4294967295", (int,), 0, 2**32 - 1),
    "data.columns": _Expected("a list, as [word,pos,ner]", (list, dict)).optional(),
    "data.errors": _Expected("a file or a list of files", (str, list)).optional(),
    "data.bigrams": _TEXT,
    "channel.keyboards": _Expected("a list of names", (list,)),
    "channel.iterations": _COUNT,
    "channel.error_rate": _SHARE,
    "channel.copies": _COUNT,
    "data.limits": _Expected("limits on line, token, sentence and depth", (dict,)),
    "data.held_out": _SHARE,
    "optimizer.learning_rate": _AMOUNT,
    "optimizer.beta2": _Expected("a number from 0 to below 1", (int, float), 0, math.nextafter(1, 0)),
    "optimizer.weight_decay": _AMOUNT,
    "optimizer.warmup": _SHARE,
    "schedule.batch_tokens": _SIZE,
    "schedule.tokens": _AMOUNT,
    "schedule.min_epochs": _SIZE,
    "schedule.max_epochs": _SIZE,
    "schedule.patience": _COUNT,
    "schedule.averaging": _SHARE,
    # Not Lightning's -1 for no end: the learning rate has to know where the end is.
    "trainer.max_epochs": _SIZE.optional(),
    "trainer.accumulate_grad_batches": _SIZE,
}
_CLOSED_GROUPS = ("", "data", "channel", "scoring", "optimizer", "schedule", "search")


def check_settings(settings: dict[str, Any], group: str = "") -> None:
    for name, value in settings.items():
        key = f"{group}.{name}" if group else name
        expected = _SETTINGS.get(key)
        if expected is None and group in _CLOSED_GROUPS:
            siblings = (known for known in _SETTINGS if known.rpartition(".")[0] == group)
            raise ConfigError(f"unknown setting {key!r}; {did_you_mean(key, siblings)}")
        if expected is not None and not expected.admits(value):
            raise ConfigError(f"expected {key} to be {expected.words}, got {value!r}")
        if expected is not None and isinstance(value, dict) and expected.words == _GROUP.words:
            check_settings(value, key)
