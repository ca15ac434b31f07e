"""Which layers a run learns, and which it is given."""

import logging
from collections.abc import Container, Sequence
from typing import Any

from neuralseq.corpus.sentence import DEFAULT_LAYER, DEPENDENCIES, LABEL, PRETERMINALS, TREE, WORDS, Sentence
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.splits import Splits

logger = logging.getLogger(__name__)

_MODELS_FOR = {
    DEPENDENCIES: "chen_manning or biaffine",
    TREE: "chart, recursive or pcfg",
    LABEL: "tree_classifier",
}


def own_layers(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The layers other than tags that the model is made for, each with the settings of what predicts it."""
    for name in ("parser", "classifier"):
        if name in config and "layer" not in config[name]:
            raise ConfigError(f"the {name} has no layer; set it to one of {', '.join(_MODELS_FOR)}")
    groups = (config.get(name, {}) for name in ("model", "parser", "classifier"))
    return {group["layer"]: group for group in groups if "layer" in group}


def segments_words(config: dict[str, Any]) -> bool:
    """Whether the run learns where words begin and end, and so reads characters."""
    targets = _names(config["target"])
    if WORDS in targets and (
        len(targets) > 1 or own_layers(config) or config["features"] or config["segmenter"]
    ):
        raise ConfigError(
            f"{WORDS!r} is learned alone, by a tagger with no features; "
            "train model=segmenter first, and give its folder to the next run as segmenter="
        )
    return WORDS in targets


def choose_layers(config: dict[str, Any], splits: Splits) -> tuple[list[str], list[str]]:
    """The targets, with tags first, and the features; both checked against all the data."""
    asked, features, own = _names(config["target"]), _names(config["features"]), own_layers(config)
    for layer in asked:
        if layer in _MODELS_FOR and layer not in own and not _is_tags(layer, splits.train):
            raise ConfigError(
                f"this model cannot learn the layer {layer!r}; choose model={_MODELS_FOR[layer]}"
            )
    tags = [layer for layer in asked if layer not in own]
    if not own and not tags:
        tags = [_default_target(config["data"]["columns"], splits.train[0])]
    if DEPENDENCIES in own and not asked and "upos" not in features:
        tags = _if_complete("upos", [*splits.train, *splits.dev, *splits.test])
    if TREE in own and PRETERMINALS not in (*tags, *features) and not config["model"].get("grammar"):
        tags.append(PRETERMINALS)
    targets = [*tags, *own]
    if tags == [DEFAULT_LAYER] and not asked:
        _warn_of_layered_columns(splits.train)

    for sentence in (*splits.train, *splits.dev, *splits.test):
        _check_own(sentence, own, needs_tags=PRETERMINALS in (*targets, *features))
    splits.require(targets, "is the target")
    splits.require(features, "is named in features")
    for feature in features:
        if not _is_tags(feature, splits.train):
            raise ConfigError(f"layer {feature!r} cannot be a feature, as it is not one tag a token")
        # Under a header, the last column has its own name as well as `tag`.
        same = {DEFAULT_LAYER, *(getattr(sentence.source, "alias", None) for sentence in splits.train[:1])}
        if feature in targets or (feature in same and not same.isdisjoint(targets)):
            raise ConfigError(
                f"layer {feature!r} is both a target and a feature, which would give the answer away"
            )
    return targets, features


def _check_own(sentence: Sentence, own: Container[str], *, needs_tags: bool) -> None:
    for layer in (LABEL, TREE):
        if layer in own and layer in sentence.tags and getattr(sentence, layer) is None:
            raise DataError(
                f"{sentence.place}: {layer!r} is a tag a token here; "
                "give one for each sentence, in JSON Lines"
            )
    if TREE in own and sentence.tree is not None:
        if not sentence.tree.is_syntactic:
            raise DataError(f"{sentence.place}: this tree's labels are classes; choose model=tree_classifier")
        if needs_tags and None in (tags := sentence.tree.tags):
            raise DataError(
                f"{sentence.place}: the word {sentence.tokens[tags.index(None)]!r} has no preterminal"
            )


def _warn_of_layered_columns(sentences: Sequence[Sentence]) -> None:
    """The default target is the last column, which in a file of nested entities has only inner ones."""
    others = [layer for layer in sentences[0].spans if layer != DEFAULT_LAYER]
    if not others or any(DEFAULT_LAYER not in s.spans or others[-1] not in s.spans for s in sentences):
        return
    inner, outer = (
        {span.label for s in sentences for span in s.spans[name]} for name in (DEFAULT_LAYER, others[-1])
    )
    if inner & outer and any(s.spans[DEFAULT_LAYER] != s.spans[others[-1]] for s in sentences):
        logger.warning(
            "only the last column is learned, and the one before it has the same kinds of span; "
            "if they are nested, give both one name, as in data.columns=[word,tag,tag]"
        )


def _is_tags(layer: str, sentences: Sequence[Sentence]) -> bool:
    return all(layer in sentence.tags for sentence in sentences)


def _if_complete(layer: str, sentences: Sequence[Sentence]) -> list[str]:
    lacking = [sentence for sentence in sentences if layer not in sentence.tags]
    if 0 < len(lacking) < len(sentences):
        logger.warning(
            "%s: no %s here (%d sentences in all), so it is not learned",
            lacking[0].place,
            layer,
            len(lacking),
        )
    return [] if lacking else [layer]


def _default_target(columns: object, sentence: Sentence) -> str:
    last_column = (
        [name for name in columns if name in sentence.layers][-1:] if isinstance(columns, list) else []
    )
    for layer in (DEFAULT_LAYER, *last_column, "upos"):
        if layer in sentence.layers:
            return layer
    hint = f"set target= to one of {', '.join(sentence.layers)}" if sentence.layers else "it has no labels"
    raise ConfigError(f"{sentence.place}: no layer 'tag' or 'upos' to learn; {hint}")


def _names(value: str | list[str] | None) -> list[str]:
    names = [] if value is None else value if isinstance(value, list) else [value]
    return list(dict.fromkeys(map(str, names)))
