"""The training, dev and test sentences that a config names."""

import logging
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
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

_FEWEST_DEV_DOCUMENTS = 3  # A dev set of fewer documents would say more about them than about the model.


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
    data: DataConfig,
    seed: int,
    splitter: Splitter | None,
    *,
    needs_train: bool = True,
    sample: Callable[[str], list[Sentence]] = load_sample,
) -> Splits:
    """Read the splits that a config names, or the packaged sample if it names none.

    In a cross-validation, the test split is the fold `data.fold` of the training data. It is taken out before
    any dev data is, so it plays no part in choosing the epoch or in calibration.

    Args:
        data: The config's group `data`.
        seed: Chooses the folds, and the sentences that are held out of the training data as dev data.
        splitter: The tokenizer for files of raw text.
        needs_train: Whether the model learns from sentences. If it does not, none are held out.
        sample: Returns a split of the packaged sample, in the form that the model needs.
    """
    _check_fold(data, needs_train)
    if data.train is None and needs_train:
        if data.dev or data.test or data.dataset:
            raise ConfigError("data.train is not set; name the file or the split to train on")
        logger.info("No data is named, so this trains on the packaged sample, a small model-labelled demo")
        splits = Splits(*map(sample, ("train", "dev", "test")))
    else:
        names = {"train": data.train, "dev": data.dev, "test": data.test}
        splits = Splits(
            *(_read_split(name, role, data, splitter) if name else [] for role, name in names.items())
        )
    if data.dataset and splits.train and splits.train in (splits.dev, splits.test):
        raise DataError(
            f"{data.dataset} gives the same sentences for training and scoring; "
            "set data.dev=null data.test=null to hold some out"
        )
    if data.folds and data.fold:
        folds = make_folds(splits.train, data.folds, seed, by_document=data.by_document)
        splits.train, splits.test = _partition(splits.train, folds[data.fold - 1])
    if not splits.dev and needs_train:
        splits.train, splits.dev = hold_out(splits.train, data.held_out, seed, by_document=data.by_document)
    return splits


def _read_split(
    source: str | list[str], role: str, data: DataConfig, splitter: Splitter | None
) -> list[Sentence]:
    """Return the non-empty sentences of some files or splits of a dataset, for a `role` such as "dev"."""
    shared: dict[str, Any] = {
        "columns": data.columns,
        "limits": Limits.of(data.limits),
        "plain_labels": data.plain_labels,
    }
    names = [source] if isinstance(source, str) else source
    if data.dataset is not None:
        version: dict[str, Any] = {"name": data.name, "revision": data.revision}
        sentences = [s for name in names for s in read_dataset(data.dataset, name, **version, **shared)]
    elif all(map(is_dataset, names)):
        sentences = [s for name in names for s in read_dataset(name, None, role=role, **shared)]
    else:
        options = {key: getattr(data, key) for key in ("format", "encoding", "offsets")}
        sentences = read(source, splitter=splitter, **options, **shared)
    nonempty, name = [sentence for sentence in sentences if sentence.tokens], ", ".join(names)
    if not nonempty:
        raise DataError(f"{name} holds no sentences")
    if len(nonempty) < len(sentences):
        logger.warning("%s: left out %d sentences with no tokens", name, len(sentences) - len(nonempty))
    return nonempty


def hold_out(
    sentences: list[Sentence], share: float, seed: int, *, by_document: bool = False
) -> tuple[list[Sentence], list[Sentence]]:
    """Split sentences into training and dev sentences, each in their original order.

    Args:
        sentences: The labelled sentences.
        share: The share of them that becomes dev data.
        seed: The seed of the random choice.
        by_document: Whether to choose whole documents, if there are enough. Sentences of one document share
            names and topics, so a dev set of single sentences gives scores that are too high.
    """
    if len(sentences) < 2:
        raise DataError(
            f"{sentences[0].place}: one sentence is too few to hold a dev set out of; name data.dev"
        )
    size = min(max(1, round(share * len(sentences))), len(sentences) - 1)
    if documents := _dev_documents(sentences, size, seed) if by_document else set():
        chosen = {index for index, sentence in enumerate(sentences) if sentence.document in documents}
    else:
        chosen = set(random.Random(seed).sample(range(len(sentences)), size))
    logger.info(
        "No dev data is named, so %d of the %d training sentences are held out%s",
        len(chosen),
        len(sentences),
        f", as {len(documents)} whole documents" if documents else "",
    )
    return _partition(sentences, chosen)


def _partition(sentences: list[Sentence], chosen: set[int]) -> tuple[list[Sentence], list[Sentence]]:
    """Return the sentences whose indices are not `chosen`, and those that are, in their original order."""
    return [s for i, s in enumerate(sentences) if i not in chosen], [sentences[i] for i in sorted(chosen)]


def _dev_documents(sentences: Sequence[Sentence], size: int, seed: int) -> set[str]:
    """Return random documents that have about `size` sentences in all, or none if there are too few."""
    sizes = Counter(sentence.document for sentence in sentences if sentence.document is not None)
    chosen, total = set(), 0
    for document in random.Random(seed).sample(list(sizes), len(sizes)):
        if abs(total + sizes[document] - size) < abs(total - size):
            chosen.add(document)
            total += sizes[document]
    return chosen if len(chosen) >= _FEWEST_DEV_DOCUMENTS and 2 * total >= size else set()


def check_folds(folds: object, test: object) -> None:
    """Raise a `ConfigError` unless these values of `data.folds` and `data.test` allow a cross-validation."""
    if not isinstance(folds, int) or folds < 2:
        raise ConfigError(f"expected data.folds to be a whole number of at least 2, got {folds!r}")
    if test:
        raise ConfigError("with data.folds, each run is tested on a fold of data.train; set data.test=null")


def _check_fold(data: DataConfig, needs_train: bool) -> None:
    """Raise a `ConfigError` unless `data` describes an ordinary run, or the run of exactly one fold."""
    if data.folds is None:
        if data.fold is not None:
            raise ConfigError("data.fold needs data.folds, the number of folds")
        return
    check_folds(data.folds, data.test)
    if not needs_train:
        raise ConfigError("data.folds needs training sentences, and this model learns from none")
    if data.fold is None:
        raise ConfigError(
            "one run does one fold; choose it with data.fold, "
            "or run them all by giving the command `neuralseq train` a single value of data.folds"
        )
    if not 1 <= data.fold <= data.folds:
        raise ConfigError(f"expected data.fold from 1 to {data.folds}, got {data.fold}")


def make_folds(
    sentences: Sequence[Sentence], count: int, seed: int, *, by_document: bool = False
) -> list[set[int]]:
    """Divide sentences at random into folds of about equal size, and return each fold's indices.

    Args:
        sentences: The labelled sentences.
        count: The number of folds.
        seed: The seed of the random choice.
        by_document: Whether to keep each document in one fold. This is done only if every fold then has from
            half to twice the mean number of sentences.
    """
    if len(sentences) < count:
        raise DataError(f"{sentences[0].place}: {len(sentences)} sentences are too few for {count} folds")
    if by_document and any(sentence.document is not None for sentence in sentences):
        folds = _deal((sentence.document or index for index, sentence in enumerate(sentences)), count, seed)
        if all(0.5 <= len(fold) * count / len(sentences) <= 2 for fold in folds):
            logger.info("The %d folds are made of whole documents", count)
            return folds
    logger.info("The %d folds are made of single sentences", count)
    return _deal(range(len(sentences)), count, seed)


def _deal(keys: Iterable[Hashable], count: int, seed: int) -> list[set[int]]:
    """Group indices by their `keys`, and add the groups in random order, each to the smallest fold."""
    groups: defaultdict[Hashable, list[int]] = defaultdict(list)
    for index, key in enumerate(keys):
        groups[key].append(index)
    folds: list[set[int]] = [set() for _ in range(count)]
    for group in random.Random(seed).sample(list(groups.values()), len(groups)):
        min(folds, key=len).update(group)
    return folds
