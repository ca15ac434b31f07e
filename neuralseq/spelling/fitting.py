"""Fitting the corrector."""

import logging
from typing import Any

from neuralseq.corpus.sentence import CORRECTION
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.formats.counts import read_words
from neuralseq.formats.misspellings import MisspellingSource
from neuralseq.formats.splits import Splits
from neuralseq.model import Model
from neuralseq.options import call_checked
from neuralseq.saving.store import load
from neuralseq.spelling.corrector import NoisyChannel
from neuralseq.spelling.counting import count_words, names_have_capitals
from neuralseq.spelling.data import fit_channel, fit_language, load_corrector_data, with_errors
from neuralseq.spelling.lattice import Beliefs
from neuralseq.spelling.tuning import tune
from neuralseq.tokenizer.splitter import Splitter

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


def fit_corrector(config: dict[str, Any], splitter: Splitter | None) -> tuple[NoisyChannel, Splits]:
    """The tuned model, and the splits to score it on."""
    if config["target"] not in (None, CORRECTION) or config["features"] or config["vectors"]:
        raise ConfigError("noisy_channel takes no target, features or vectors")
    options = {key: value for key, value in config["model"].items() if key != "name"}
    return call_checked(_fit_corrector, "noisy_channel", options, config, splitter)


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
    if unknown := [name for name in beliefs if name not in _USUAL_BELIEFS]:
        known = [name for name in config["model"] if name not in unknown]
        raise ConfigError(f"noisy_channel has no option {unknown[0]!r}; {did_you_mean(unknown[0], known)}")
    if order not in (1, 2):
        raise ConfigError(f"expected an order of 1 or 2, got {order}")
    if text_weight >= 1:
        raise ConfigError(f"expected a text_weight below 1, got {text_weight}")
    given = {name: value for name, value in beliefs.items() if value is not None}
    # What is quick to refuse comes before the corpus is read.
    call_checked(Beliefs, "noisy_channel", _USUAL_BELIEFS | given)
    first_stage = _load_detector(detector) if detector else None
    added = read_words(words) if words else []

    splits, counts, errors = load_corrector_data(config, splitter)
    own_text = [sentence for sentence in errors if not isinstance(sentence.source, MisspellingSource)]
    language = fit_language(counts.at_least(min_count).mixed(count_words(own_text), text_weight), order)
    channel = fit_channel(config, language, [*errors, *splits.train])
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


def _load_detector(path: str) -> Model:
    detector = load(path)
    if detector.features or not detector.detects_errors:
        raise ConfigError(f"{path} is not a model=error_detector that needs only words")
    return detector
