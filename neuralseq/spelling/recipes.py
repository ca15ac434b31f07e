"""How the spelling corrector and the error detector are trained."""

import logging
from collections.abc import Callable, Sequence

from neuralseq.config import Config
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.formats.counts import read_words
from neuralseq.formats.misspellings import MisspellingSource
from neuralseq.formats.splits import Splits
from neuralseq.model import Model
from neuralseq.options import call_checked
from neuralseq.recipe import Prepared, Recipe
from neuralseq.registry import register
from neuralseq.spelling.corrector import NoisyChannel
from neuralseq.spelling.counting import count_words, names_have_capitals
from neuralseq.spelling.data import (
    fit_channel,
    fit_language,
    load_corrector_data,
    load_detection_splits,
    with_errors,
)
from neuralseq.spelling.lattice import Beliefs
from neuralseq.spelling.tuning import tune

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


@register("detector")
class DetectorRecipe(Recipe):
    """Trains a tagger of errors on text whose errors are marked, or else on text with injected errors."""

    @classmethod
    def applies_to(cls, config: Config) -> bool:
        return config.channel is not None and not CorrectorRecipe.applies_to(config)

    def read_splits(self) -> Splits:
        return load_detection_splits(self.config, self.splitter)


@register("corrector")
class CorrectorRecipe(Recipe):
    """Fits the noisy channel model to text or word counts and to misspellings, and tunes it on dev."""

    @classmethod
    def applies_to(cls, config: Config) -> bool:
        return config.model["name"] == "noisy_channel"

    def checked_splits(self) -> Splits:
        return load_corrector_data(self.config, self.splitter)[0]

    def test_split(self, model: Model) -> Sequence[Sentence]:
        assert isinstance(model, NoisyChannel)
        return with_errors(self.checked_splits(), "test", model.channel, self.config)

    def prepare(self) -> Prepared:
        config = self.config
        if config.target not in ([], [CORRECTION]) or config.features or config.vectors:
            raise ConfigError("noisy_channel takes no target, features or vectors")
        options = {key: value for key, value in config.model.items() if key != "name"}
        model, splits = call_checked(_fit_corrector, "noisy_channel", options, self)
        return Prepared(model, splits, splits)


def _fit_corrector(
    recipe: Recipe,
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
    config, splitter = recipe.config, recipe.splitter
    if unknown := [name for name in beliefs if name not in _USUAL_BELIEFS]:
        known = [name for name in config.model if name not in unknown]
        raise ConfigError(f"noisy_channel has no option {unknown[0]!r}; {did_you_mean(unknown[0], known)}")
    if order not in (1, 2):
        raise ConfigError(f"expected an order of 1 or 2, got {order}")
    if text_weight >= 1:
        raise ConfigError(f"expected a text_weight below 1, got {text_weight}")
    given = {name: value for name, value in beliefs.items() if value is not None}
    # What is quick to refuse comes before the corpus is read.
    call_checked(Beliefs, "noisy_channel", _USUAL_BELIEFS | given)
    first_stage = _load_detector(detector, recipe.load) if detector else None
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


def _load_detector(path: str, load: Callable[[str], Model]) -> Model:
    detector = load(path)
    if detector.features or not detector.detects_errors:
        raise ConfigError(f"{path} is not a model=error_detector that needs only words")
    return detector
