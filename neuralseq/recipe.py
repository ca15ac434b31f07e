"""How a run gets from its config to a model: reading the data, choosing the layers, building the parts.

`Recipe` does this for layers of tags. A task that needs more registers a subclass in its own package.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, cast

from neuralseq.config import Config
from neuralseq.corpus.annotated import AnnotatedLabels
from neuralseq.corpus.casing import MIXED, casing_of
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.partial import UNKNOWN
from neuralseq.corpus.sentence import DEFAULT_LAYER, LABEL, TREE, Sentence
from neuralseq.corpus.words import normal_form
from neuralseq.document_context import has_documents
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.checks import check_training_data
from neuralseq.formats.sample import TREEBANK_LAYERS, load_sample, load_treebank
from neuralseq.formats.splits import Splits, load_splits
from neuralseq.model import (
    CONTEXT_KEY,
    ClassicalModel,
    Description,
    Model,
    Wrapper,
    span_layers,
    with_tokens,
    wrap,
)
from neuralseq.nn.growth import grow
from neuralseq.nn.network import Network
from neuralseq.nn.parts import Head
from neuralseq.nn.soft_labels import SoftSentence
from neuralseq.options import call_checked
from neuralseq.pretraining.teacher import choose_text, completed, smallest_first, taught, with_enough_gold
from neuralseq.pretraining.text import raw_sentences
from neuralseq.registry import lookup, registered_classes, registered_names
from neuralseq.tokenizer.splitter import Splitter

logger = logging.getLogger(__name__)

_CONLLU_TAGS = ("upos", "xpos", "feats", "lemma")
_CASE_SHARE = 0.1
# Self-training needs `teacher_tokens` to be this many times the labelled tokens.
_RAW_TOKENS_PER_LABELLED = 3

Load = Callable[[Any], Model]
"""A function that opens a saved model, or a list of them as an ensemble."""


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
        initial: The network that the config's `init` names, if it has one.

    Attributes:
        layers: The task's layers that are not tags, each with the `model=` choices that can learn it.
        splitter: The tokenizer of the config's `segmenter`, or else one that its `init` or `teacher` carries.
        teacher: The model that the config's `teacher` names, or the one that is trained for self-training.
        train_teacher: Trains that teacher, given a function that builds a network and the labelled splits.
            A run sets it before it calls `prepare`. Without it there is no self-training.
    """

    layers: ClassVar[Mapping[str, str]] = {}
    train_teacher: Callable[[Callable[[], Network], Splits], Model] | None = None

    def __init__(self, config: Config, load: Load, initial: Network | None = None) -> None:
        self.config, self.load, self.initial = config, load, initial
        self.splitter = load(config.segmenter).as_splitter(config.segmenter) if config.segmenter else None
        _check_sources(config)
        teachers = config.teacher
        self.teacher = _unwrapped(load(teachers if teachers[1:] else teachers[0])) if teachers else None
        for model in (self.initial, self.teacher):
            if self.splitter is None and model is not None and model.segmenter is not None:
                self.splitter = model.splitter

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
        check_training_data(learned, targets, warn=self.config.data.train is not None)
        if self.config.document_context and any(s.spans.keys() & targets for s in learned.train):
            _check_documents(splits.dev)  # Before any vectors or teachers are trained.
        if self.config.data.normalise:
            learned = learned.map(_in_normal_form)
        if self.train_teacher is not None and self._suits_self_training(learned.train, targets, features):
            build = partial(self.build, learned.train, targets, features)
            self.teacher = self.train_teacher(cast(Callable[[], Network], build), learned)
        others = self._taught(learned, targets, features) if self.teacher else []
        if self.initial is None:
            model = self.build([*learned.train, *others] if others else learned.train, targets, features)
        else:
            model = grow(self.initial, [*learned.train, *others])
        model.description.pop(CONTEXT_KEY, None)  # That of `init` was fitted to other weights.
        if self.config.document_context:
            _check_context(model, splits.dev)
        if annotated := annotated_labels(self.config, model):
            learned = _completed(model, learned, annotated)
        if others:
            learned = replace(learned, train=with_enough_gold(learned.train, others))
        if self.config.data.normalise:
            model.description["normalised"] = True
        if case_share(self.config, model):
            model.description["case_augmented"] = True
        if isinstance(self.config.data.columns, list):
            model.description["columns"] = self.config.data.columns
        return Prepared(model, learned, splits)

    def _suits_self_training(
        self, gold: Sequence[Sentence], targets: Sequence[str], features: Sequence[str]
    ) -> bool:
        """Return whether to self-train: if there is raw text, and only a few sentences with flat spans."""
        config = self.config
        if not (config.self_training and config.data.unlabelled) or config.teacher or config.init or features:
            return False
        heads = (lookup(Head, config.heads.get(layer, config.head)["name"]) for layer in targets)
        if not all(head.keeps_fixed_tags for head in heads) or set(targets) & set(registered_names(Wrapper)):
            return False  # Only taggers of words can form the teachers' ensemble.
        are_few = sum(map(len, gold)) * _RAW_TOKENS_PER_LABELLED <= config.teacher_tokens
        return are_few and all(
            layer in sentence.spans and all(a.end <= b.start for a, b in pairwise(sentence.spans[layer]))
            for sentence in gold
            for layer in targets
        )

    def _taught(self, splits: Splits, targets: Sequence[str], features: Sequence[str]) -> Sequence[Sentence]:
        """Return the training sentences and the raw text, as the teacher labels them."""
        config, teacher = self.config, self.teacher
        assert teacher is not None
        name = f"the teacher {', '.join(config.teacher)}".strip()
        if missing := [layer for layer in targets if layer not in teacher.targets]:
            raise ConfigError(f"{name} predicts {', '.join(teacher.targets)}, but not {missing[0]!r}")
        needed = [*teacher.features, *(layer for layer in features if layer not in teacher.targets)]
        if needed and config.data.unlabelled:
            raise ConfigError(f"raw text lacks the feature {needed[0]!r}, and {name} does not predict it")
        _check_teacher_labels(name, teacher, splits.train, targets)
        splitter = self._raw_splitter(splits.train)
        texts = smallest_first(config.data.unlabelled or ())
        raw: list[Iterable[Sentence]] = [raw_sentences(text, splitter, **self._reading) for text in texts]
        raw = [map(_in_normal_form, text) for text in raw] if config.data.normalise else raw
        text = choose_text(splits.train, raw, [*splits.dev, *splits.test], config.teacher_tokens)
        return taught(teacher, text)

    def _raw_splitter(self, labelled: Sequence[Sentence]) -> Splitter:
        """Return the tokenizer for `data.unlabelled`, which follows the conventions of `labelled`."""
        return self.splitter or Splitter({token for sentence in labelled for token in sentence.tokens})

    @property
    def _reading(self) -> dict[str, Any]:
        """The options with which `data.unlabelled` is read."""
        return {"encoding": self.config.data.encoding, "limits": Limits.of(self.config.data.limits)}

    def _vectors(self, corpus: Sequence[Sentence]) -> Iterator[str]:
        """Yield the files of word vectors: that of the config, and then one trained on `data.unlabelled`."""
        config = self.config
        if config.vectors:
            yield config.vectors
        if config.data.unlabelled:
            from neuralseq.pretraining.vectors import cached_vectors  # Late, as gensim is slow to import.

            gold = [sentence for sentence in corpus if not isinstance(sentence, SoftSentence)]
            yield str(cached_vectors(config.data.unlabelled, self._raw_splitter(gold), gold, **self._reading))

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
        splits.require(self.initial.targets if self.initial else (), "the model of init predicts")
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
            options |= {"vectors": vectors} if (vectors := next(self._vectors(corpus), None)) else {}
            return call_checked(kind.fit, config.model["name"], options, corpus, targets, features)
        embedders = [embedder for embedder in config.embedders.values() if embedder is not None]
        embedders += [config.feature_embedder | {"layer": layer} for layer in features]
        embedders += [config.vector_embedder | {"path": path} for path in self._vectors(corpus)]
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


def choose_recipe(config: Config, load: Load) -> Recipe:
    """Return the first registered recipe that applies to `config`, or else the plain `Recipe`."""
    initial = _initial_network(config.init, load) if config.init else None
    if initial is not None:
        config = _with_layers_of(initial, config)
    kind = next((kind for kind in registered_classes(Recipe) if kind.applies_to(config)), Recipe)
    return kind(config, load, initial)


def annotated_labels(config: Config, model: Model) -> AnnotatedLabels | None:
    """Return which of the model's labels the data marks, or None if it marks them all."""
    if not config.data.annotated:
        return None
    return AnnotatedLabels(config.data.annotated, {each.name: each.labels for each in span_layers(model)})


def case_share(config: Config, model: Model) -> float:
    """Return the share of the training sentences to recase.

    If the config leaves it open, only a tagger of spans gets any, and only if the text has mixed case.
    """
    if config.augment.case is not None:
        return config.augment.case
    tags_spans = wrap(model) is model and len(span_layers(model)) == len(model.targets)
    is_cased = casing_of(model.description["vocabulary"]) == MIXED
    return _CASE_SHARE if tags_spans and is_cased and not model.detects_errors else 0.0


def _check_sources(config: Config) -> None:
    """Refuse settings such as `init`, `teacher` and `data.unlabelled` where they would have no effect."""
    name, data = config.model["name"], config.data
    kind = lookup(Model, name)  # type: ignore[type-abstract]
    if data.annotated and not config.init:
        raise ConfigError("data.annotated needs init=, the model that knows the other labels")
    if not issubclass(kind, Network) and (config.init or config.teacher):
        raise ConfigError(f"{name} is not a network, so it takes no init or teacher; choose model=bilstm_crf")
    if not issubclass(kind, Network) and (config.gazetteers or config.augment.case):
        raise ConfigError(f"only a network takes gazetteers and augment; for {name}, see model.lists")
    takes_raw_text = any(getattr(kind, flag, False) for flag in ("takes_vectors", "takes_raw_text"))
    if data.unlabelled and not (issubclass(kind, Network) or takes_raw_text):
        raise ConfigError(f"{name} cannot learn from data.unlabelled; choose a network, or model=crf")
    if data.unlabelled and config.init and not config.teacher:
        logger.warning("data.unlabelled is not used, as init= keeps its embedders and there is no teacher=")
    if data.unlabelled and config.vectors and not issubclass(kind, Network):
        logger.warning("data.unlabelled is not used, as %s takes only one file of vectors", name)


def _check_context(model: Model, dev: Sequence[Sentence]) -> None:
    """Refuse `document_context` unless `model` tags spans of words, and `dev` has documents to fit it on."""
    if wrap(model) is not model or not span_layers(model):
        raise ConfigError("document_context is for a tagger of spans, such as named entities")
    _check_documents(dev)


def _check_documents(dev: Sequence[Sentence]) -> None:
    """Refuse `document_context` if the `dev` sentences form no documents."""
    if not has_documents(dev):
        raise ConfigError(
            "document_context is fitted on the dev data, but that has no document of several sentences; "
            "mark documents with -DOCSTART- or `# newdoc`, or give a folder with one file for each"
        )


def _unwrapped(model: Model) -> Model:
    """Return the model that works on the form in which sentences are learned, such as their characters."""
    return model.inner if isinstance(model, Wrapper) else model


def _initial_network(path: str, load: Load) -> Network:
    """Open the saved model that `init` names, which must be a network."""
    if not isinstance(model := _unwrapped(load(path)), Network):
        raise ConfigError(
            f"init needs a network, but {path} is {model.description['name']}; try teacher={path}"
        )
    return model


def _with_layers_of(network: Network, config: Config) -> Config:
    """Return `config` with the targets, heads and features of the `network` that it fine-tunes."""
    for key, own in (("target", network.targets), ("features", network.features)):
        if other := [layer for layer in getattr(config, key) if layer not in own]:
            raise ConfigError(f"{config.init} has no {other[0]!r} in its {key}, and init cannot add a layer")
    if added := [key for key in ("vectors", "gazetteers") if getattr(config, key)]:
        raise ConfigError(f"init keeps the embedders of {config.init}, so leave {added[0]} out")
    logger.info("Fine-tuning %s, whose embedders, encoder, heads and dropout are kept", config.init)
    # A CoNLL-U sentence may lack an optional layer. That the data has it at all is checked later.
    heads = {h["layer"]: h | {"optional": h["layer"] in _CONLLU_TAGS} for h in network.description["heads"]}
    return replace(config, target=list(heads), heads=heads, features=list(network.features))


def _completed(model: Model, splits: Splits, annotated: AnnotatedLabels) -> Splits:
    """Return the splits with the model's labels wherever the training and dev data leave them unknown."""
    if any(head.get("nested") and head["layer"] in annotated.others for head in model.description["heads"]):
        raise ConfigError("data.annotated cannot be used with nested spans")
    logger.info("The model supplies the labels that the data does not mark")
    pairs = zip(splits.dev, annotated.are_partial(splits.dev), strict=True)
    incomplete = [sentence for sentence, is_partial in pairs if is_partial]
    answers = dict(zip(map(id, incomplete), completed(model, incomplete, annotated), strict=True))
    dev = [answers.get(id(sentence), sentence) for sentence in splits.dev]
    return Splits(list(completed(model, splits.train, annotated)), dev, splits.test)


def _check_teacher_labels(
    name: str, teacher: Model, gold: Sequence[Sentence], targets: Sequence[str]
) -> None:
    """Refuse a teacher that disagrees with `gold` on which layers are spans, and warn if it lacks a label."""
    known = {each.name: each.labels for each in span_layers(teacher)}
    for layer in (layer for layer in targets if layer in teacher.fixable):
        if (layer in known) != all(layer in sentence.spans for sentence in gold):
            raise ConfigError(f"layer {layer!r} has spans in only one of {name} and the training data")
        labels = {span.label for sentence in gold for span in sentence.spans.get(layer, ())}
        if layer in known and (lacking := sorted(labels.difference(known[layer]))):
            logger.warning("%s lacks %s, and will teach the model to overlook it", name, ", ".join(lacking))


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
