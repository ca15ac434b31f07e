"""How a word segmenter and a tokenizer are trained and scored."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate

from neuralseq.config import Config
from neuralseq.corpus.sentence import WORDS, Sentence
from neuralseq.errors import ConfigError
from neuralseq.evaluation.evaluator import Corpus, Evaluator
from neuralseq.formats.sample import load_treebank
from neuralseq.formats.splits import Splits, load_splits
from neuralseq.model import Model
from neuralseq.recipe import Prepared, Recipe
from neuralseq.registry import register
from neuralseq.segmentation.characters import as_characters


@register("segmentation")
class SegmenterRecipe(Recipe):
    """Trains any tagger on characters to predict the layer `words`."""

    @classmethod
    def applies_to(cls, config: Config) -> bool:
        """Return whether a tagger is to learn `words`. Raise a `ConfigError` if other layers are named."""
        if WORDS in config.target and (
            {*config.target, *config.heads} != {WORDS} or config.features or config.segmenter
        ):
            raise ConfigError(
                f"{WORDS!r} is learned alone, by a tagger with no features; "
                "train model=segmenter first, and give its folder to the next run as segmenter="
            )
        return WORDS in config.target and not TokenizerRecipe.applies_to(config)

    def training_form(self, splits: Splits) -> Splits:
        return splits.map(as_characters)


@register("tokenizer")
class TokenizerRecipe(Recipe):
    """Trains a tokenizer on the text of any corpus, which needs no layer."""

    @classmethod
    def applies_to(cls, config: Config) -> bool:
        """Return whether the run trains `model=tokenizer`."""
        return config.model.get("name") == "tokenizer"

    def read_splits(self) -> Splits:
        return load_splits(self.config.data, self.config.seed, None, sample=load_treebank)

    def choose_layers(self, splits: Splits) -> tuple[list[str], list[str]]:
        config = self.config
        if {*config.target, *config.heads} - {WORDS} or config.features or config.segmenter or config.vectors:
            raise ConfigError(
                "a tokenizer takes no target, features, vectors or segmenter; "
                "train it first, and give its folder to the next run as segmenter="
            )
        return [], []

    def prepare(self) -> Prepared:
        """Read the data and fit the model. The text is not normalised, because the model folds it itself."""
        splits = self.checked_splits()
        return Prepared(self.build(splits.train, [], []), splits, splits)


@register("segmentation")
class SegmentationEvaluator(Evaluator):
    """Turns two tokenizations of a text into spans over the same characters, to be scored by span F1."""

    def predict(self, model: Model, gold: Corpus) -> tuple[Corpus, Iterable[Sentence]] | None:
        if WORDS not in model.targets:
            return None
        return list(map(as_characters, gold)), map(as_characters, model.stream(gold))

    def align(self, sides: list[Corpus], layers: Sequence[str]) -> list[Corpus]:
        if not _are_segmentations(sides, layers):
            return sides
        return [list(map(_without_spaces, side)) for side in sides]


def _are_segmentations(sides: Sequence[Corpus], layers: Sequence[str]) -> bool:
    """Return whether `layers` asks for `words`, or the systems have no labels and other tokens than gold."""
    if any(WORDS in sentence.layers for sentence in sides[0]):
        return False
    if layers:
        return list(layers) == [WORDS]
    is_unlabelled = all(
        set(sentence.tags.get(layer, ())) == {"_"}
        for side in sides[1:]
        for sentence in side
        for layer in sentence.layers
    )
    return is_unlabelled and any(
        a.tokens != b.tokens for side in sides[1:] for a, b in zip(side, sides[0], strict=True)
    )


def _without_spaces(sentence: Sentence) -> Sentence:
    """Return a sentence's characters and words without its spaces, which a segmenter need not have kept."""
    characters = as_characters(sentence)
    positions = [0, *accumulate(token != " " for token in characters.tokens)]
    words = [replace(s, start=positions[s.start], end=positions[s.end]) for s in characters.spans[WORDS]]
    letters = [token for token in characters.tokens if token != " "]
    return Sentence(letters, spans={WORDS: words}, source=sentence.source)
