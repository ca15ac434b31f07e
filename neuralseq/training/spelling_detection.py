"""Labelling the data of the error detector."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from neuralseq.corpus.corrections import CORRECT, INCORRECT, with_error_tags
from neuralseq.corpus.formats.base import DEFAULT_LAYER
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.splitting import Splitter
from neuralseq.errors import ConfigError
from neuralseq.spelling.counting import count_words
from neuralseq.training.spelling_data import (
    fit_channel,
    fit_language,
    load_errors,
    load_text,
    with_errors,
)
from neuralseq.training.splits import Splits

logger = logging.getLogger(__name__)

_MOST_COPIES = 8


def load_detection_splits(config: dict[str, Any], splitter: Splitter | None) -> Splits:
    """Labelled tokens as they are, text with corrections as tags, and clean text with errors injected."""
    layer = config["target"] or DEFAULT_LAYER
    if not isinstance(layer, str):
        raise ConfigError(f"an error detector learns one layer, got {layer}")
    splits = load_text(config, splitter)
    if not all(_is_labelled(split, layer) for split in (splits.train, splits.dev, splits.test)):
        splits = _labelled(splits, layer, config)
    if not any(INCORRECT in sentence.tags.get(layer, ()) for sentence in splits.dev):
        logger.warning("dev has no errors, so it can choose neither the best epoch nor the threshold")
    return splits


def _is_labelled(split: Sequence[Sentence], layer: str) -> bool:
    tags = {tag for sentence in split for tag in sentence.tags.get(layer, ())}
    # Two tags of other names are labels too, which the head will refuse by name.
    return not split or CORRECT in tags or INCORRECT in tags or len(tags) == 2


def _labelled(splits: Splits, layer: str, config: dict[str, Any]) -> Splits:
    language, schedule = fit_language(count_words(splits.train), order=1), config["schedule"]
    channel = fit_channel(config, language, [*load_errors(config["data"]), *splits.train])
    # Errors cost nothing to make, so a small text is read with new ones instead of the same again.
    enough = math.ceil(schedule["tokens"] / schedule["min_epochs"] / sum(map(len, splits.train)))
    copies = config["channel"]["copies"] or min(max(enough, 1), _MOST_COPIES)

    def tagged(name: str, copies: int = 1) -> list[Sentence]:
        if _is_labelled(getattr(splits, name), layer):
            return getattr(splits, name)
        return [with_error_tags(s, layer) for s in with_errors(splits, name, channel, config, copies)]

    return Splits(tagged("train", copies), tagged("dev"), tagged("test"))
