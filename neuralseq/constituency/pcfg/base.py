"""The base classes of the three parsers that have a probabilistic grammar."""

from abc import abstractmethod
from collections.abc import Container, Sequence

import numpy as np

from neuralseq.config import Share
from neuralseq.constituency.pcfg.treebank import Lexicon
from neuralseq.constituency.pcfg.xbar import XBarGrammar
from neuralseq.corpus.sentence import PRETERMINALS, TREE, Sentence
from neuralseq.corpus.tree import UNTAGGED, Tree
from neuralseq.errors import ConfigError
from neuralseq.model import ClassicalModel, Description
from neuralseq.options import at_least, check_value
from neuralseq.structures.chart.forest import Forest
from neuralseq.tagging.suffixes import Suffixes

_TAG_SMOOTHING = 0.5  # The `smoothing` of an X-bar grammar's `Lexicon`.


class GrammarParser(ClassicalModel):
    """A constituency parser that searches coarse to fine, and gives a flat tree where it finds no parse.

    Args:
        description: The grammar and the settings as JSON data.

    Attributes:
        max_length: The most tokens in a sentence that is parsed.
        pruning: The lowest posterior probability, under a coarser grammar, of a rule over a span that is
            searched. With 0, the chart is not pruned.
    """

    decoding_options: tuple[str, ...] = ("max_length", "pruning")
    _lexicon: Lexicon | None

    def __init__(self, description: Description) -> None:
        self.description = description
        self.targets, self.features = tuple(description["targets"]), tuple(description["features"])
        self.max_length = at_least(1, "a max_length", description["max_length"])
        self.pruning = description["pruning"]
        check_value(Share, self.pruning, "pruning")

    def write(self, sentence: Sentence, tree: Tree | None) -> None:
        """Store `tree` in `sentence`, and its tags if they are a target. None stores a flat fallback tree."""
        sentence.tree = tree or Tree.fallback(sentence.tokens, self._guess_tags(sentence))
        if PRETERMINALS in self.targets:
            sentence.tags[PRETERMINALS] = [tag or UNTAGGED for tag in sentence.tree.tags]

    def _guess_tags(self, sentence: Sentence) -> list[str]:
        """Return the tags for a fallback tree: the input's own, or else each word's most probable tag."""
        if self.features:
            return sentence.tags.get(PRETERMINALS, [])
        if self._lexicon is None:
            return [UNTAGGED] * len(sentence)
        return [self._lexicon.most_probable_tag(token) for token in self.normaliser.tokens(sentence.tokens)]


class XBarParser(GrammarParser):
    """A parser whose grammar refines an X-bar grammar, and is searched in that grammar's pruned forest.

    Args:
        description: The X-bar grammar and the settings as JSON data, as `describe` begins them.
    """

    _lexicon: Lexicon

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._xbar = xbar = XBarGrammar.from_json(description["xbar"])
        labels, suffixes = [symbol.label for symbol in xbar.symbols], Suffixes(**description["suffixes"])
        self._lexicon = Lexicon(xbar.word_counts, xbar.tags, labels, description["tag_smoothing"], suffixes)

    @staticmethod
    def describe(xbar: XBarGrammar, targets: Sequence[str], features: Sequence[str]) -> Description:
        """Return the part of a new model's description that does not come from its settings."""
        return {
            "targets": list(targets),
            "features": list(features),
            "tag_smoothing": _TAG_SMOOTHING,
            "suffixes": Suffixes()._asdict(),
            "xbar": xbar.to_json(),
        }

    @property
    def vocabulary(self) -> Container[str]:
        return self._xbar.word_counts

    def annotate(self, sentences: Sequence[Sentence]) -> None:
        for sentence in sentences:
            self.write(sentence, self._parse(sentence) if 0 < len(sentence) <= self.max_length else None)

    def _parse(self, sentence: Sentence) -> Tree | None:
        """Return the best tree of a sentence, or None if it has none."""
        leaves = self._lexicon.leaves(sentence.tokens, sentence.tags[PRETERMINALS] if self.features else None)
        if (forest := self._xbar.coarse.forest(np.exp(leaves), self.pruning)) is None:
            return None
        tags, positions, _ = forest.items[forest.leaves].T
        return self._search(sentence.tokens, forest, leaves[positions, tags])

    @abstractmethod
    def _search(self, tokens: Sequence[str], forest: Forest, leaves: np.ndarray) -> Tree | None:
        """Return the best tree in `forest`, or None. `leaves` [leaves] has each leaf's log P(word | tag)."""


def check_layers(targets: Sequence[str], features: Sequence[str]) -> None:
    """Raise a `ConfigError` if a grammar is asked to predict or to read a layer that it cannot."""
    if others := sorted({*targets, *features} - {TREE, PRETERMINALS}):
        raise ConfigError(f"a PCFG can use only trees and their preterminals, not the layer {others[0]!r}")
