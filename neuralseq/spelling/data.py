"""Labelling the data of the error detector.

The text, counts and errors that a spelling config names, and the language and channel that they give.
"""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from neuralseq.config import ChannelConfig, Config, DataConfig
from neuralseq.corpus.corrections import CORRECT, INCORRECT, with_error_tags
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import CORRECTION, DEFAULT_LAYER, Sentence
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.base import Document, FormatMatch
from neuralseq.formats.counts import is_counts, read_counts
from neuralseq.formats.io import read
from neuralseq.formats.lines import read_lines
from neuralseq.formats.registry import FORMATS
from neuralseq.formats.splits import Splits, hold_out, load_splits
from neuralseq.spelling.channel import Channel
from neuralseq.spelling.counting import NgramCounts, count_words
from neuralseq.spelling.injection import inject
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.learning import learn_channel, misspellings
from neuralseq.spelling.metrics import check_corrections
from neuralseq.spelling.typed import has_dotless_i, typed
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)


_SPLITS = ("dev", "test", "train")  # A split's place here gives it errors of its own.


def load_corrector_data(
    config: Config, splitter: Splitter | None
) -> tuple[Splits, NgramCounts, list[Sentence]]:
    """The splits, the words of `data.train`, and the errors. Word counts leave the train split empty."""
    data = config.data
    path = data.train if not (data.dataset or data.format) else None
    from_counts = path is not None and is_counts(path, data.encoding, Limits.of(data.limits))
    splits, errors = load_text(config, splitter, with_train=not from_counts), load_errors(data)
    if from_counts and not splits.dev and sum(map(_has_answer, errors)) > 1:
        paired, splits.dev = hold_out(list(filter(_has_answer, errors)), data.held_out, config.seed)
        errors = [*paired, *(sentence for sentence in errors if not _has_answer(sentence))]
    if from_counts:
        counts = NgramCounts({word: n for (word,), n in _read_keys(str(path), 1, data).items()}, {})
    else:
        counts = count_words(splits.train)
    if data.bigrams:
        counts = counts._replace(bigrams=_read_keys(data.bigrams, 2, data))
    return splits, counts, errors


def load_text(config: Config, splitter: Splitter | None, *, with_train: bool = True) -> Splits:
    data = config.data if with_train else replace(config.data, train=None)
    splits = load_splits(data, config.seed, splitter or Splitter(), needs_train=with_train)
    check_corrections([*splits.train, *splits.dev, *splits.test])
    return splits


def load_errors(data: DataConfig) -> list[Sentence]:
    return [sentence for path in data.errors for sentence in _read_errors(path, data)]


def fit_language(counts: NgramCounts, order: int) -> LanguageModel:
    if not counts.words:
        raise DataError("data.train has no words, or none that is counted model.min_count times")
    language = LanguageModel.from_counts(counts.words, counts.bigrams if order == 2 else {})
    logger.info(f"The lexicon has {len(language.words):,} words and {len(language.bigrams):,} bigrams")
    return language


def fit_channel(config: Config, language: LanguageModel, errors: Sequence[Sentence]) -> Channel:
    options, found = _channel_options(config), misspellings(errors, language.dotless_i)
    return learn_channel(language, found, keyboards=options.keyboards, iterations=options.iterations)


def with_errors(
    splits: Splits, name: str, channel: Channel, config: Config, copies: int = 1
) -> list[Sentence]:
    """The split itself if it marks its errors, and otherwise `copies` of it with synthetic ones."""
    split: list[Sentence] = getattr(splits, name)
    if not split or any(CORRECTION in sentence.spans for sentence in split):
        return split
    source = getattr(split[0].source, "name", "The sample")
    logger.info("%s marks no errors, so synthetic ones are injected for %s", source, name)
    seed = len(_SPLITS) * config.seed + _SPLITS.index(name)
    return inject(split * copies, channel, _channel_options(config).error_rate, seed)


def _read_errors(path: str, data: DataConfig) -> list[Sentence]:
    """Text with corrections, or else a list of misspellings in any of its layouts."""
    encoding, limits = data.encoding, Limits.of(data.limits)
    head = Document(path, read_lines(path, encoding, limits)).head
    is_text = any(FORMATS[name].recognise(head) == FormatMatch.CERTAIN for name in ("marked_errors", "jsonl"))
    sentences = read(path, encoding=encoding, format=None if is_text else "misspellings", limits=limits)
    if not any(sentence.spans.get(CORRECTION) for sentence in sentences):
        raise DataError(f"{path} holds no errors: it has no spans of the layer {CORRECTION!r}")
    check_corrections(sentences)
    return sentences


def _has_answer(sentence: Sentence) -> bool:
    return all(typed(span.label).key for span in sentence.spans.get(CORRECTION, ()))


def _read_keys(path: str, size: int, data: DataConfig) -> Counter[Any]:
    found = read_counts(str(path), size, data.encoding, Limits.of(data.limits))
    dotless_i = has_dotless_i(word for words in found for word in words)
    counts: Counter[Any] = Counter()
    for words, count in found.items():
        counts[tuple(typed(word, dotless_i).key for word in words)] += count
    return Counter({keys: count for keys, count in counts.items() if all(keys)})


_MOST_COPIES = 8


def load_detection_splits(config: Config, splitter: Splitter | None) -> Splits:
    """Labelled tokens as they are, text with corrections as tags, and clean text with errors injected."""
    layer, *others = config.target or [DEFAULT_LAYER]
    if others:
        raise ConfigError(f"an error detector learns one layer, got {config.target}")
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


def _labelled(splits: Splits, layer: str, config: Config) -> Splits:
    language, schedule = fit_language(count_words(splits.train), order=1), config.schedule
    assert schedule is not None
    channel = fit_channel(config, language, [*load_errors(config.data), *splits.train])
    # Errors cost nothing to make, so a small text is read with new ones instead of the same again.
    enough = math.ceil(schedule.tokens / schedule.min_epochs / sum(map(len, splits.train)))
    copies = _channel_options(config).copies or min(max(enough, 1), _MOST_COPIES)

    def tagged(name: str, copies: int = 1) -> list[Sentence]:
        if _is_labelled(getattr(splits, name), layer):
            return getattr(splits, name)
        return [with_error_tags(s, layer) for s in with_errors(splits, name, channel, config, copies)]

    return Splits(tagged("train", copies), tagged("dev"), tagged("test"))


def _channel_options(config: Config) -> ChannelConfig:
    if config.channel is None:
        raise ConfigError("a spelling model needs the group of settings `channel`")
    return config.channel
