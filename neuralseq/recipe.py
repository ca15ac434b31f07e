"""How a run gets from its config to a model: reading the data, choosing the layers, building the parts.

`Recipe` does this for layers of tags. A task that needs more registers a subclass in its own package.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

from neuralseq.config import Config
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import DEFAULT_LAYER, LABEL, TREE, Sentence
from neuralseq.corpus.words import normal_form
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.checks import check_training_data
from neuralseq.formats.sample import TREEBANK_LAYERS, load_sample, load_treebank
from neuralseq.formats.splits import Splits, load_splits
from neuralseq.model import ClassicalModel, Description, Model, with_tokens
from neuralseq.nn.network import Network
from neuralseq.nn.parts import Head
from neuralseq.options import call_checked
from neuralseq.registry import lookup, registered_classes

logger = logging.getLogger(__name__)


class Prepared(NamedTuple):
    """What a recipe gives to the training loop.

    Attributes:
        model: A network that is still to be trained, or any other model, which is already fitted.
        training_splits: The sentences in the form that the model learns from.
        splits: The sentences on which the finished model is calibrated and scored.
    """

    model: Model
    training_splits: Splits
    splits: Splits


class Recipe:
    """The steps that prepare a model to learn the target layers of labelled sentences.

    Args:
        config: The settings of the run.
        load: Opens a saved model that the config names, such as its segmenter.

    Attributes:
        layers: The task's layers that are not tags, each with the `model=` choices that can learn it.
        splitter: The tokenizer of the config's `segmenter`, if it has one.
    """

    layers: ClassVar[Mapping[str, str]] = {}

    def __init__(self, config: Config, load: Callable[[str], Model]) -> None:
        self.config, self.load = config, load
        self.splitter = load(config.segmenter).as_splitter(config.segmenter) if config.segmenter else None

    @classmethod
    def applies_to(cls, config: Config) -> bool:
        """Return whether this recipe does the run: by default, if one of its `layers` has a head."""
        return any(layer in config.heads for layer in cls.layers)

    def read_splits(self) -> Splits:
        """Read the training, dev and test sentences."""
        config = self.config
        sample = load_treebank if TREEBANK_LAYERS & {*config.target, *config.heads} else load_sample
        return load_splits(config.data, config.seed, self.splitter, sample=sample)

    def training_form(self, splits: Splits) -> Splits:
        """Return the sentences in the form that the model learns from, which by default is as they are."""
        return splits

    def checked_splits(self) -> Splits:
        """Read the data, and raise any error about it that `prepare` would raise."""
        splits = self.read_splits()
        learned = self.training_form(splits)
        check_training_data(learned, self.choose_layers(learned)[0], quiet=True)
        return splits

    def test_split(self, model: Model) -> Sequence[Sentence]:
        """Return the test sentences that `prepare` gave for `model`, which has since been saved."""
        return self.checked_splits().test

    def prepare(self) -> Prepared:
        """Read and check the data, and build the model from it."""
        splits = self.read_splits()
        learned = self.training_form(splits)
        targets, features = self.choose_layers(learned)
        check_training_data(learned, targets)
        if self.config.data.normalise:
            learned = learned.map(_in_normal_form)
        model = self.build(learned.train, targets, features)
        if self.config.data.normalise:
            model.description["normalised"] = True
        if self.config.augment.case:
            model.description["case_augmented"] = True
        if isinstance(self.config.data.columns, list):
            model.description["columns"] = self.config.data.columns
        return Prepared(model, learned, splits)

    def choose_layers(self, splits: Splits) -> tuple[list[str], list[str]]:
        """Return the target layers and the feature layers, after checking that all the data has them."""
        config = self.config
        models = {k: v for recipe in registered_classes(Recipe) for k, v in recipe.layers.items()}
        tags = [layer for layer in config.target if layer not in config.heads]
        for layer in tags:
            if layer in models and not _is_tags(layer, splits.train):
                raise ConfigError(
                    f"this model cannot learn the layer {layer!r}; choose model={models[layer]}"
                )
        heads = [layer for layer, head in config.heads.items() if _is_learned(layer, head, splits)]
        targets = list(dict.fromkeys([*tags, *self.default_targets(splits), *heads]))
        if not targets:
            raise DataError(
                f"{splits.train[0].place}: the data has none of the layers {', '.join(config.heads)}"
            )
        for sentence in splits.sentences():
            for layer in (LABEL, TREE):
                if layer in config.heads and layer in sentence.tags and getattr(sentence, layer) is None:
                    raise DataError(
                        f"{sentence.place}: the layer {layer!r} has a tag for each token here; "
                        "give one for each sentence, in JSON Lines"
                    )
            self.check_sentence(sentence, [*targets, *config.features])
        splits.require(targets, "is the target")
        splits.require(config.features, "is named in features")
        _check_features(config.features, targets, splits.train)
        return targets, config.features

    def default_targets(self, splits: Splits) -> list[str]:
        """Return the layers of tags to learn although the config does not name them.

        If the config names no layer at all, that is `tag`, the last named column, or `upos`.
        """
        if self.config.target or self.config.heads:
            return []
        first, columns = splits.train[0], self.config.data.columns
        named = [name for name in columns if name in first.layers] if isinstance(columns, list) else []
        for layer in (DEFAULT_LAYER, *named[-1:], "upos"):
            if layer in first.layers:
                return [layer]
        hint = f"set target= to one of {', '.join(first.layers)}" if first.layers else "it has no labels"
        raise ConfigError(f"{first.place}: no layer 'tag' or 'upos' to learn; {hint}")

    def check_sentence(self, sentence: Sentence, layers: Sequence[str]) -> None:
        """Raise a `DataError` if the task cannot use `sentence`, given the target and feature `layers`."""

    def build(self, corpus: Sequence[Sentence], targets: Sequence[str], features: Sequence[str]) -> Model:
        """Return an untrained network with the vocabularies of `corpus`, or a classical model fitted to it.

        Args:
            corpus: The training sentences.
            targets: The layers to predict.
            features: The layers that the input brings besides its tokens.
        """
        config = self.config
        options = {key: value for key, value in config.model.items() if key not in ("name", "layer")}
        kind = lookup(Model, config.model["name"])  # type: ignore[type-abstract]
        if issubclass(kind, ClassicalModel):
            if config.settings.get("heads"):
                raise ConfigError(f"{config.model['name']} is not a network, so it has no heads to choose")
            options |= {"vectors": config.vectors} if config.vectors else {}
            return call_checked(kind.fit, config.model["name"], options, corpus, targets, features)
        embedders = [embedder for embedder in config.embedders.values() if embedder is not None]
        embedders += [config.feature_embedder | {"layer": layer} for layer in features]
        embedders += [config.vector_embedder | {"path": config.vectors}] if config.vectors else []
        embedders += [{"name": "gazetteer", "files": config.gazetteers}] if config.gazetteers else []
        encoder = dict(config.encoder)
        if encoder.pop("unless_features", False) and features:
            logger.info("The input brings tags, so there is no encoder; encoder=bilstm would add one")
            encoder = {"name": "none"}
        heads = [self._head(layer, corpus) for layer in targets]
        parts = {"embedders": embedders, "encoder": encoder, "heads": heads}
        return call_checked(Network.for_corpus, "model", options | parts, corpus)

    def _head(self, layer: str, corpus: Sequence[Sentence]) -> Description:
        """Return the name and options of the head for `layer`: its own, or one based on `config.head`."""
        options = self.config.heads.get(layer, self.config.head) | {"layer": layer}
        options.pop("optional", None)
        if layer in self.config.heads or not self.config.choose_heads:
            return options
        return lookup(Head, options["name"]).suited_to(corpus, options)


def choose_recipe(config: Config, load: Callable[[str], Model]) -> Recipe:
    """Return the first registered recipe that applies to `config`, or else the plain `Recipe`."""
    kind = next((kind for kind in registered_classes(Recipe) if kind.applies_to(config)), Recipe)
    return kind(config, load)


def _is_learned(layer: str, head: Description, splits: Splits) -> bool:
    """Return whether to learn a layer that has its own `head`, which is always unless that is `optional`.

    An optional layer is learned if the training data has several different labels in it. A CoNLL-U sentence
    whose field is all `_` has no such layer of tags, so those sentences are given one, in place.
    """
    if not head.get("optional"):
        return True
    labelled = [sentence for sentence in splits.train if layer in sentence.layers]
    tags = {tag for sentence in labelled for tag in sentence.tags.get(layer, ())}
    if not labelled or len(tags) == 1:
        logger.info("The training data has no %s, so that layer is not learned", layer)
        return False
    for sentence in splits.sentences() if tags else ():
        sentence.tags.setdefault(layer, [UNKNOWN if layer == "upos" else "_"] * len(sentence))
    return True


def _in_normal_form(sentence: Sentence) -> Sentence:
    """Return `sentence` with the `normal_form` of each token. Its labels stay as they are."""
    return with_tokens(sentence, list(map(normal_form, sentence.tokens)))


def _check_features(features: Sequence[str], targets: Sequence[str], corpus: Sequence[Sentence]) -> None:
    """Refuse a feature that is not a layer of tags, or that is also a target under any of its names."""
    # In a file with a header, the last column has its own name as well as `tag`.
    last_column = {DEFAULT_LAYER, *(getattr(sentence.source, "alias", None) for sentence in corpus[:1])}
    for feature in features:
        if not _is_tags(feature, corpus):
            raise ConfigError(f"layer {feature!r} cannot be a feature, as it is not one tag a token")
        if feature in targets or (feature in last_column and not last_column.isdisjoint(targets)):
            raise ConfigError(
                f"layer {feature!r} is both a target and a feature, which would give the answer away"
            )


def _is_tags(layer: str, sentences: Sequence[Sentence]) -> bool:
    """Return whether every sentence has `layer` as one tag for each token."""
    return all(layer in sentence.tags for sentence in sentences)
