"""The training, dev and test sentences that a config names."""

import logging
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.huggingface import is_dataset, read_dataset
from neuralseq.formats.io import read
from neuralseq.formats.sample import load_sample
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)


@dataclass
class Splits:
    train: list[Sentence]
    dev: list[Sentence]
    test: list[Sentence]

    def map(self, change: Callable[[Sentence], Sentence]) -> "Splits":
        return Splits(
            *(list(filter(None, map(change, split))) for split in (self.train, self.dev, self.test))
        )

    def require(self, layers: Sequence[str], purpose: str) -> None:
        for sentence in (*self.train, *self.dev, *self.test):
            for layer in layers:
                sentence.require(layer, purpose)


def load_splits(
    *,
    train: str | None,
    dev: str | None,
    test: str | None,
    held_out: float,
    seed: int,
    needs_train: bool,
    **source: Any,
) -> Splits:
    """Read the named splits. With no dev split, a seeded share of train is `held_out`."""
    if train is None and needs_train:
        if dev or test or source["dataset"]:
            raise ConfigError("data.train is not set; name the file or the split to train on")
        logger.info("No data is named, so this trains on the packaged sample, a small model-labelled demo")
        return Splits(*map(load_sample, ("train", "dev", "test")))
    splits = Splits(*(_read_split(str(place), **source) if place else [] for place in (train, dev, test)))
    if source["dataset"] and splits.train and splits.train in (splits.dev, splits.test):
        raise DataError(
            f"{source['dataset']} gives the same sentences for training and scoring; "
            "set data.dev=null data.test=null to hold some out"
        )
    if not splits.dev and needs_train:
        splits.train, splits.dev = hold_out(splits.train, held_out, seed)
    return splits


def _read_split(
    place: str,
    *,
    dataset: str | None,
    name: str | None,
    revision: str | None,
    format: str | None,
    encoding: str | None,
    columns: Any,
    splitter: Splitter | None,
    limits: dict[str, int | None],
) -> list[Sentence]:
    shared: dict[str, Any] = {"columns": columns, "limits": Limits.of(limits)}
    if dataset is not None:
        sentences = read_dataset(dataset, place, name=name, revision=revision, **shared)
    elif is_dataset(place):
        sentences = read_dataset(place, None, **shared)
    else:
        sentences = read(place, format=format, encoding=encoding, splitter=splitter, **shared)
    filled = [sentence for sentence in sentences if sentence.tokens]
    if not filled:
        raise DataError(f"{place} holds no sentences")
    if len(filled) < len(sentences):
        logger.warning("%s: left out %d sentences with no tokens", place, len(sentences) - len(filled))
    return filled


def hold_out(sentences: list[Sentence], share: float, seed: int) -> tuple[list[Sentence], list[Sentence]]:
    if len(sentences) < 2:
        raise DataError(
            f"{sentences[0].place}: one sentence is too few to hold a dev set out of; name data.dev"
        )
    size = min(max(1, round(share * len(sentences))), len(sentences) - 1)
    chosen = set(random.Random(seed).sample(range(len(sentences)), size))
    logger.info("No dev data is named, so %d of the %d training sentences are held out", size, len(sentences))
    return [s for i, s in enumerate(sentences) if i not in chosen], [sentences[i] for i in sorted(chosen)]
