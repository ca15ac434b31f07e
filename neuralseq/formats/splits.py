"""The training, dev and test sentences that a config names."""

import logging
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from neuralseq.config import DataConfig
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
    """The training, dev and test sentences of a run. A split that was not given is empty."""

    train: list[Sentence]
    dev: list[Sentence]
    test: list[Sentence]

    def sentences(self) -> list[Sentence]:
        """Return the sentences of all three splits."""
        return [*self.train, *self.dev, *self.test]

    def map(self, change: Callable[[Sentence], Sentence]) -> "Splits":
        """Return new splits with `change` applied to each sentence, leaving out empty results."""
        return Splits(
            *(list(filter(None, map(change, split))) for split in (self.train, self.dev, self.test))
        )

    def require(self, layers: Sequence[str], purpose: str) -> None:
        """Raise a `DataError` unless every sentence has all the `layers`; see `Sentence.require`."""
        for sentence in self.sentences():
            for layer in layers:
                sentence.require(layer, purpose)


def load_splits(
    data: DataConfig, seed: int, splitter: Splitter | None, *, needs_train: bool = True
) -> Splits:
    """Read the splits that a config names, or the packaged sample if it names none.

    Args:
        data: The config's group `data`.
        seed: Chooses the sentences that are held out of the training data if there is no dev data.
        splitter: The tokenizer for files of raw text.
        needs_train: Whether the model learns from sentences. If it does not, none are held out.
    """
    if data.train is None and needs_train:
        if data.dev or data.test or data.dataset:
            raise ConfigError("data.train is not set; name the file or the split to train on")
        logger.info("No data is named, so this trains on the packaged sample, a small model-labelled demo")
        return Splits(*map(load_sample, ("train", "dev", "test")))
    names = (data.train, data.dev, data.test)
    splits = Splits(*(_read_split(name, data, splitter) if name else [] for name in names))
    if data.dataset and splits.train and splits.train in (splits.dev, splits.test):
        raise DataError(
            f"{data.dataset} gives the same sentences for training and scoring; "
            "set data.dev=null data.test=null to hold some out"
        )
    if not splits.dev and needs_train:
        splits.train, splits.dev = hold_out(splits.train, data.held_out, seed)
    return splits


def _read_split(name: str, data: DataConfig, splitter: Splitter | None) -> list[Sentence]:
    """Return the non-empty sentences of the file, or the split of a Hugging Face dataset, called `name`."""
    shared: dict[str, Any] = {"columns": data.columns, "limits": Limits.of(data.limits)}
    if data.dataset is not None:
        sentences = read_dataset(data.dataset, name, name=data.name, revision=data.revision, **shared)
    elif is_dataset(name):
        sentences = read_dataset(name, None, **shared)
    else:
        sentences = read(name, format=data.format, encoding=data.encoding, splitter=splitter, **shared)
    nonempty = [sentence for sentence in sentences if sentence.tokens]
    if not nonempty:
        raise DataError(f"{name} holds no sentences")
    if len(nonempty) < len(sentences):
        logger.warning("%s: left out %d sentences with no tokens", name, len(sentences) - len(nonempty))
    return nonempty


def hold_out(sentences: list[Sentence], share: float, seed: int) -> tuple[list[Sentence], list[Sentence]]:
    """Split `sentences` into training and dev sentences, with a random `share` chosen by `seed` as dev."""
    if len(sentences) < 2:
        raise DataError(
            f"{sentences[0].place}: one sentence is too few to hold a dev set out of; name data.dev"
        )
    size = min(max(1, round(share * len(sentences))), len(sentences) - 1)
    chosen = set(random.Random(seed).sample(range(len(sentences)), size))
    logger.info("No dev data is named, so %d of the %d training sentences are held out", size, len(sentences))
    return [s for i, s in enumerate(sentences) if i not in chosen], [sentences[i] for i in sorted(chosen)]
