"""The data and the fitting of the corrector, and the data of the error detector."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from neuralseq.corpus.corrections import CORRECT, INCORRECT, with_error_tags
from neuralseq.corpus.counts import is_counts, read_counts, read_words
from neuralseq.corpus.formats import FORMATS
from neuralseq.corpus.formats.base import DEFAULT_LAYER, Document, Fit
from neuralseq.corpus.formats.misspellings import MisspellingSource
from neuralseq.corpus.io import read
from neuralseq.corpus.lines import read_lines
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.corpus.splitting import Splitter
from neuralseq.errors import ConfigError, DataError, choices
from neuralseq.model import Model
from neuralseq.options import call
from neuralseq.saving import load
from neuralseq.spelling.channel import Channel
from neuralseq.spelling.corrector import NoisyChannel
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.learning import (
    Counts,
    count_words,
    inject,
    learn_channel,
    misspellings,
    names_have_capitals,
)
from neuralseq.spelling.tuning import tune
from neuralseq.spelling.typed import typed
from neuralseq.training.splits import Splits, hold_out, load_splits

logger = logging.getLogger(__name__)

# Where tuning starts, and what stands when dev is a list of words and so says nothing of the rest.
_USUAL_BELIEFS = {
    "lm_weight": 0.9,
    "as_typed": 0.95,
    "new_word": 1e-4,
    "merger_odds": 100.0,
    "detector_threshold": 0.1,
    "detector_weight": 0.5,
}
_MOST_COPIES = 8


def fit_corrector(config: dict[str, Any], splitter: Splitter | None) -> tuple[NoisyChannel, Splits]:
    """The tuned model, and the splits to score it on."""
    if config["target"] not in (None, CORRECTION) or config["features"] or config["vectors"]:
        raise ConfigError("noisy_channel takes no target, features or vectors")
    options = {key: value for key, value in config["model"].items() if key != "name"}
    return call(_fit_corrector, "noisy_channel", options, config, splitter)


def _fit_corrector(
    config: dict[str, Any],
    splitter: Splitter | None,
    *,
    order: int,
    min_count: float,
    text_weight: float,
    words: str | None,
    detector: str | None,
    candidates: int,
    threshold: float,
    **beliefs: float | None,
) -> tuple[NoisyChannel, Splits]:
    data, seed = config["data"], config["seed"]
    for name in beliefs.keys() - _USUAL_BELIEFS.keys():
        raise ConfigError(
            f"noisy_channel has no option {name!r}; {choices(name, set(config['model']) - {name})}"
        )
    if order not in (1, 2) or text_weight >= 1:
        raise ConfigError(
            f"expected an order of 1 or 2 and a text_weight below 1, got {order}, {text_weight}"
        )
    from_counts = (
        data["train"]
        and not (data["dataset"] or data["format"])
        and is_counts(str(data["train"]), data["encoding"])
    )
    splits = _load(config, splitter, with_train=not from_counts)
    errors = _read_errors(config)
    if from_counts and not splits.dev and sum(map(_has_answer, errors)) > 1:
        paired, splits.dev = hold_out(list(filter(_has_answer, errors)), data["held_out"], seed)
        errors = [*paired, *(sentence for sentence in errors if not _has_answer(sentence))]
    counts = _read_counts(data) if from_counts else count_words(splits.train)
    if data["bigrams"]:
        counts = counts._replace(bigrams=_read_keys(data["bigrams"], 2, data["encoding"]))
    own_text = [sentence for sentence in errors if not isinstance(sentence.source, MisspellingSource)]
    language = _language(counts.at_least(min_count).mixed(count_words(own_text), text_weight), order)
    channel = _channel(config, language, [*errors, *splits.train])
    splits.dev, splits.test = (
        _with_errors(split, channel, config, n) for n, split in enumerate((splits.dev, splits.test))
    )

    given = {name: value for name, value in beliefs.items() if value is not None}
    model = NoisyChannel.assemble(
        language,
        channel,
        _load_detector(detector) if detector else None,
        **_USUAL_BELIEFS | given,
        candidates=candidates,
        threshold=threshold,
        words=read_words(words) if words else [],
        names_have_capitals=names_have_capitals(splits.train),
    )
    if splits.dev:
        tune(model, splits.dev, given)
        logger.info("Tuned on dev: %s", model.beliefs)
    return model, splits


def load_detection_splits(config: dict[str, Any], splitter: Splitter | None) -> Splits:
    """Labelled tokens as they are, text with corrections as tags, and clean text with errors injected."""
    splits, layer = _load(config, splitter, with_train=True), config["target"] or DEFAULT_LAYER
    if not isinstance(layer, str):
        raise ConfigError(f"an error detector learns one layer, got {layer}")

    def is_labelled(split: Sequence[Sentence]) -> bool:
        tags = {tag for sentence in split for tag in sentence.tags.get(layer, ())}
        # Two tags of other names are labels too, which the head will refuse by name.
        return not split or CORRECT in tags or INCORRECT in tags or len(tags) == 2

    if all(map(is_labelled, (splits.train, splits.dev, splits.test))):
        return splits
    language = _language(count_words(splits.train), order=1)
    channel, schedule = _channel(config, language, [*_read_errors(config), *splits.train]), config["schedule"]
    # Errors cost nothing to make, so a small text is read with new ones instead of the same again.
    enough = math.ceil(schedule["tokens"] / schedule["min_epochs"] / sum(map(len, splits.train)))
    copies = config["channel"]["copies"] or min(enough, _MOST_COPIES)

    def labelled(split: list[Sentence], number: int, copies: int = 1) -> list[Sentence]:
        if is_labelled(split):
            return split
        return [with_error_tags(s, layer) for s in _with_errors(split, channel, config, number, copies)]

    return Splits(labelled(splits.train, 2, copies), labelled(splits.dev, 0), labelled(splits.test, 1))


def _load(config: dict[str, Any], splitter: Splitter | None, *, with_train: bool) -> Splits:
    data = {key: value for key, value in config["data"].items() if key not in ("errors", "bigrams")}
    data["train"] = data["train"] if with_train else None
    return load_splits(**data, seed=config["seed"], needs_train=with_train, splitter=splitter or Splitter())


def _read_errors(config: dict[str, Any]) -> list[Sentence]:
    paths, encoding, errors = config["data"]["errors"] or [], config["data"]["encoding"], []
    for path in map(str, paths if isinstance(paths, list) else [paths]):
        errors += read_errors(path, encoding)
    return errors


def read_errors(path: str, encoding: str | None) -> list[Sentence]:
    """Text with corrections, or else a list of misspellings in any of its layouts."""
    head = Document(path, read_lines(path, encoding)).head
    is_text = any(FORMATS[name].recognise(head) == Fit.CERTAIN for name in ("marked_errors", "jsonl"))
    sentences = read(path, encoding=encoding, format=None if is_text else "misspellings")
    if not any(sentence.spans.get(CORRECTION) for sentence in sentences):
        raise DataError(f"{path} holds no errors: it has no spans of the layer {CORRECTION!r}")
    return sentences


def _has_answer(sentence: Sentence) -> bool:
    return all(typed(span.label).key for span in sentence.spans.get(CORRECTION, ()))


def _language(counts: Counts, order: int) -> LanguageModel:
    if not counts.words:
        raise DataError("data.train has no words, or none that is counted model.min_count times")
    language = LanguageModel.from_counts(counts.words, counts.bigrams if order == 2 else {})
    logger.info(
        "The lexicon has %s words and %s bigrams", f"{len(language.words):,}", f"{len(language.pairs):,}"
    )
    return language


def _read_counts(data: dict[str, Any]) -> Counts:
    return Counts({word: n for (word,), n in _read_keys(data["train"], 1, data["encoding"]).items()}, {})


def _read_keys(path: str, size: int, encoding: str | None) -> Counter[Any]:
    counts: Counter[Any] = Counter()
    for words, count in read_counts(str(path), size, encoding).items():
        counts[tuple(typed(word).key for word in words)] += count
    return Counter({keys: count for keys, count in counts.items() if all(keys)})


def _channel(config: dict[str, Any], language: LanguageModel, errors: Sequence[Sentence]) -> Channel:
    options = config["channel"]
    return learn_channel(
        language, misspellings(errors), keyboards=options["keyboards"], iterations=options["iterations"]
    )


def _with_errors(
    split: list[Sentence], channel: Channel, config: dict[str, Any], number: int, copies: int = 1
) -> list[Sentence]:
    """The split itself if it marks its errors. `number` gives each split errors of its own."""
    if not split or any(CORRECTION in sentence.spans for sentence in split):
        return split
    logger.info(
        "%s marks no errors, so synthetic ones are injected", getattr(split[0].source, "name", "The sample")
    )
    return inject(split * copies, channel, config["channel"]["error_rate"], 3 * config["seed"] + number)


def _load_detector(path: str) -> Model:
    detector = load(path)
    if detector.features or not detector.detects_errors:
        raise ConfigError(f"{path} is not a model=error_detector that needs only words")
    return detector
