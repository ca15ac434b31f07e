"""Size limits on the input, so that a wrong or damaged file is refused before it fills the memory."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from neuralseq.corpus.schemes import STACK, is_span_tag
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError, did_you_mean

_Item = TypeVar("_Item")

_UNITS = {
    "line": "characters in a line",
    "token": "characters in a token",
    "sentence": "tokens in a sentence",
    "depth": "levels of nesting",
}
NON_WHITESPACE = re.compile(r"\S+", re.ASCII)
BATCH_CHARACTERS = 1 << 17
"""The number of characters at which `batches` ends a batch early."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The largest sizes that `read` and `stream` accept. Larger input raises a `DataError`.

    Each default is over ten times the largest size in the usual public corpora.

    Attributes:
        line: The maximum number of characters in a line. A whole JSON file may be one line.
        token: The maximum number of characters in a token. Before word segmentation, a whole paragraph of
            Thai may be one token.
        sentence: The maximum number of tokens in a sentence.
        depth: The maximum depth of a tree, of nested spans or of JSON.

    Raises:
        ConfigError: If a limit is not a positive integer.

    Example:
        >>> limits = Limits(sentence=50_000)
        >>> limits.sentence, limits.depth
        (50000, 500)
        >>> sentences = neuralseq.read("documents.conll", limits=limits)  # doctest: +SKIP
    """

    line: int = 10_000_000
    token: int = 20_000
    sentence: int = 20_000
    depth: int = 500

    def __post_init__(self) -> None:
        """Raise a `ConfigError` unless every limit is a whole number above 0."""
        for name, value in vars(self).items():
            if type(value) is not int or value < 1:
                raise ConfigError(f"the limit {name!r} must be a whole number above 0, got {value!r}")

    @staticmethod
    def of(values: Mapping[str, Any] | None) -> "Limits":
        """Build limits from a user's `values`, by name. A limit that is missing or None keeps its default."""
        for name in (values or {}).keys() - _UNITS.keys():
            raise ConfigError(f"unknown limit {name!r}; {did_you_mean(name, _UNITS)}")
        return Limits(**{name: value for name, value in (values or {}).items() if value is not None})

    def excess(self, name: str, hint: str = "") -> str:
        """Return the message that says that a limit was exceeded, and how to raise it.

        Args:
            name: The limit: "line", "token", "sentence" or "depth".
            hint: A likely cause, which is added in brackets.
        """
        return (
            f"over the limit of {getattr(self, name):,} {_UNITS[name]}{f' ({hint})' if hint else ''}; "
            f"raise it with --limit {name}=N, or in training with data.limits.{name}=N"
        )

    def error(self, name: str, location: object, hint: str = "") -> DataError:
        """Return a `DataError` whose message is `location` (a file and line) and `excess(name, hint)`."""
        return DataError(f"{location}: {self.excess(name, hint)}")

    def check_text(self, text: str, location: object) -> None:
        """Raise a `DataError` if raw text has too many or too long whitespace-separated words.

        This is a cheap check to make before the text is tokenised.

        Args:
            text: The raw text of one sentence.
            location: Where the text was read, to start the error message with.
        """
        if len(text) <= min(self.sentence, self.token):
            return
        for count, run in enumerate(NON_WHITESPACE.finditer(text), 1):
            if count > self.sentence:
                raise self.error("sentence", location, "running text needs --split sentences")
            if run.end() - run.start() > self.token:
                raise self.error("token", location)

    def check(self, sentence: Sentence, locate: Callable[[Sentence, int], str] | None = None) -> Sentence:
        """Return the sentence if it is within the limits, or else raise a `DataError`.

        Args:
            sentence: The sentence whose length, longest token and depth of nesting are checked.
            locate: Given the sentence and a token's position, returns that token's location for the
                error message. By default the sentence's location is used.
        """
        if len(sentence) > self.sentence:
            raise self.error("sentence", sentence.place)
        if sentence.tokens and len(longest := max(sentence.tokens, key=len)) > self.token:
            position = sentence.tokens.index(longest)
            raise self.error("token", locate(sentence, position) if locate else sentence.place)
        if self._is_too_deep(sentence):
            raise self.error("depth", sentence.place)
        return sentence

    def _is_too_deep(self, sentence: Sentence) -> bool:
        """Return whether the sentence's tree, stacked tags or spans are nested more deeply than `depth`."""
        # Each cheap count is an upper bound on a depth, so the depth itself is rarely computed.
        if (tree := sentence.tree) and len(tree.nodes) > self.depth and tree.depth > self.depth:
            return True
        for tags in sentence.tags.values():
            if "".join(tags).count(STACK) >= self.depth and any(
                tag.count(STACK) >= self.depth and is_span_tag(tag) for tag in tags
            ):
                return True
        for spans in sentence.spans.values():
            if len(spans) > self.depth:
                starts, ends = sorted(span.start for span in spans), sorted(span.end for span in spans)
                if any(start < end for start, end in zip(starts[self.depth :], ends, strict=False)):
                    return True
        return False


UNLIMITED = Limits(**dict.fromkeys(_UNITS, sys.maxsize))
"""Limits that refuse nothing, for parsing again text that has already been checked."""


def batches(items: Iterable[_Item], most: int, length: Callable[[_Item], int]) -> Iterator[list[_Item]]:
    """Group items into lists lazily, ending a list early if its items are long, to bound the memory used.

    Args:
        items: The items to group, such as lines.
        most: The maximum number of items in a list.
        length: Returns an item's length in characters. A list ends when it has `BATCH_CHARACTERS` of them.
    """
    batch, characters = [], 0
    for item in items:
        batch.append(item)
        characters += length(item)
        if len(batch) == most or characters >= BATCH_CHARACTERS:
            yield batch
            batch, characters = [], 0
    if batch:
        yield batch
