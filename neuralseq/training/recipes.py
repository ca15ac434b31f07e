"""How each kind of model gets from a config's data to a fitted model."""

import logging
from collections.abc import Sequence
from typing import Any

from neuralseq.corpus.sentence import Sentence
from neuralseq.formats.splits import Splits, load_splits
from neuralseq.model import Model
from neuralseq.nn.network import Network
from neuralseq.saving.store import load_splitter
from neuralseq.segmentation.characters import as_characters
from neuralseq.segmentation.segmenter import Segmenter
from neuralseq.spelling.corrector import NoisyChannel
from neuralseq.spelling.data import load_corrector_data, load_detection_splits, with_errors
from neuralseq.spelling.fitting import fit_corrector
from neuralseq.training.building import build
from neuralseq.training.fit import Observer, fit_network
from neuralseq.training.folder import RunFolder
from neuralseq.training.layers import choose_layers, segments_words

logger = logging.getLogger(__name__)


class Recipe:
    """The usual way: learn the target layers of labelled sentences."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.config = config
        self.splitter = None if config["segmenter"] is None else load_splitter(str(config["segmenter"]))

    def checked_splits(self) -> Splits:
        """The data, refused for whatever `fit` would refuse it."""
        splits = self._read()
        choose_layers(self.config, self._as_learned(splits))
        return splits

    def fit(self, folder: RunFolder, observer: Observer | None) -> tuple[Model, Splits]:
        """The model, and the splits to score it on. This begins the `folder`, once the data is accepted."""
        config, given = self.config, self._read()
        splits = self._as_learned(given)
        targets, features = choose_layers(config, splits)
        if splits.train:
            sizes = (f"{count:,}" for count in (len(splits.train), sum(map(len, splits.train))))
            logger.info("Learning %s from %s sentences, %s tokens", ", ".join(targets), *sizes)
        model = self._with_splitter(build(config, splits.train, targets, features))
        if isinstance(config["data"]["columns"], list):
            model.description["columns"] = config["data"]["columns"]
        if isinstance(model, Network):
            fit_network(model, splits, config, folder, observer)
        else:
            folder.begin(config)
        return model, given

    def test_split(self, model: Model) -> Sequence[Sentence]:
        """What `fit` gave as the test split, for the model that it made."""
        return self.checked_splits().test

    def _read(self) -> Splits:
        config, needs_train = self.config, not self.config["model"].get("grammar")
        return load_splits(
            **config["data"], seed=config["seed"], needs_train=needs_train, splitter=self.splitter
        )

    def _as_learned(self, splits: Splits) -> Splits:
        return splits

    def _with_splitter(self, model: Model) -> Model:
        if self.splitter is not None:
            model.splitter = self.splitter
        return model


class SegmenterRecipe(Recipe):
    """A tagger learns from characters, and is scored on the words."""

    def fit(self, folder: RunFolder, observer: Observer | None) -> tuple[Model, Splits]:
        tagger, splits = super().fit(folder, observer)
        return Segmenter(tagger), splits

    def _as_learned(self, splits: Splits) -> Splits:
        return splits.map(as_characters)


class DetectorRecipe(Recipe):
    """A tagger learns from text whose errors are marked, or else injected."""

    def _read(self) -> Splits:
        return load_detection_splits(self.config, self.splitter)


class CorrectorRecipe(Recipe):
    """The noisy channel learns from text or word counts, and from misspellings."""

    def checked_splits(self) -> Splits:
        return load_corrector_data(self.config, self.splitter)[0]

    def fit(self, folder: RunFolder, observer: Observer | None) -> tuple[Model, Splits]:
        model, splits = fit_corrector(self.config, self.splitter)
        folder.begin(self.config)
        return self._with_splitter(model), splits

    def test_split(self, model: Model) -> Sequence[Sentence]:
        assert isinstance(model, NoisyChannel)
        return with_errors(self.checked_splits(), "test", model.channel, self.config)


def recipe_for(config: dict[str, Any]) -> Recipe:
    if config["model"]["name"] == "noisy_channel":
        return CorrectorRecipe(config)
    if "channel" in config:
        return DetectorRecipe(config)
    return SegmenterRecipe(config) if segments_words(config) else Recipe(config)
