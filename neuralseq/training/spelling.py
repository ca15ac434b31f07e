"""Fitting the corrector, and labelling the data of the error detector."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from neuralseq.corpus.corrections import CORRECT, INCORRECT, with_error_tags
from neuralseq.corpus.counts import read_words
from neuralseq.corpus.formats.base import DEFAULT_LAYER
from neuralseq.corpus.formats.misspellings import MisspellingSource
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.corpus.splitting import Splitter
from neuralseq.errors import ConfigError, DataError, choices
from neuralseq.model import Model
from neuralseq.options import call
from neuralseq.saving.store import load
from neuralseq.spelling.channel import Channel
from neuralseq.spelling.corrector import NoisyChannel
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.lattice import Beliefs
from neuralseq.spelling.learning import Counts, count_words, learn_channel, misspellings, names_have_capitals
from neuralseq.spelling.tuning import tune
from neuralseq.training.spelling_data import load_corrector_data, load_errors, load_text, with_errors
from neuralseq.training.splits import Splits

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
    for name in beliefs.keys() - _USUAL_BELIEFS.keys():
        raise ConfigError(
            f"noisy_channel has no option {name!r}; {choices(name, set(config['model']) - {name})}"
        )
    if order not in (1, 2):
        raise ConfigError(f"expected an order of 1 or 2, got {order}")
    if text_weight >= 1:
        raise ConfigError(f"expected a text_weight below 1, got {text_weight}")
    given = {name: value for name, value in beliefs.items() if value is not None}
    # What is quick to refuse comes before the corpus is read.
    call(Beliefs, "noisy_channel", _USUAL_BELIEFS | given)
    first_stage, added = _load_detector(detector) if detector else None, read_words(words) if words else []

    splits, counts, errors = load_corrector_data(config, splitter)
    own_text = [sentence for sentence in errors if not isinstance(sentence.source, MisspellingSource)]
    language = _language(counts.at_least(min_count).mixed(count_words(own_text), text_weight), order)
    channel = _channel(config, language, [*errors, *splits.train])
    splits.dev, splits.test = (with_errors(splits, name, channel, config) for name in ("dev", "test"))
    model = NoisyChannel.assemble(
        language,
        channel,
        first_stage,
        **_USUAL_BELIEFS | given,
        candidates=candidates,
        threshold=threshold,
        words=added,
        names_have_capitals=names_have_capitals(splits.train),
    )
    if splits.dev:
        tune(model, splits.dev, given)
        logger.info("Tuned on dev: %s", model.beliefs)
    return model, splits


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
    language, schedule = _language(count_words(splits.train), order=1), config["schedule"]
    channel = _channel(config, language, [*load_errors(config["data"]), *splits.train])
    # Errors cost nothing to make, so a small text is read with new ones instead of the same again.
    enough = math.ceil(schedule["tokens"] / schedule["min_epochs"] / sum(map(len, splits.train)))
    copies = config["channel"]["copies"] or min(max(enough, 1), _MOST_COPIES)

    def tagged(name: str, copies: int = 1) -> list[Sentence]:
        if _is_labelled(getattr(splits, name), layer):
            return getattr(splits, name)
        return [with_error_tags(s, layer) for s in with_errors(splits, name, channel, config, copies)]

    return Splits(tagged("train", copies), tagged("dev"), tagged("test"))


def _language(counts: Counts, order: int) -> LanguageModel:
    if not counts.words:
        raise DataError("data.train has no words, or none that is counted model.min_count times")
    language = LanguageModel.from_counts(counts.words, counts.bigrams if order == 2 else {})
    logger.info(
        "The lexicon has %s words and %s bigrams", f"{len(language.words):,}", f"{len(language.pairs):,}"
    )
    return language


def _channel(config: dict[str, Any], language: LanguageModel, errors: Sequence[Sentence]) -> Channel:
    options, found = config["channel"], misspellings(errors, language.dotless_i)
    return learn_channel(language, found, keyboards=options["keyboards"], iterations=options["iterations"])


def _load_detector(path: str) -> Model:
    detector = load(path)
    if detector.features or not detector.detects_errors:
        raise ConfigError(f"{path} is not a model=error_detector that needs only words")
    return detector
