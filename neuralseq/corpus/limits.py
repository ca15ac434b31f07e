"""How large the parts of a corpus may be, so that a wrong or damaged file is refused early."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from neuralseq.corpus.schemes import STACK, is_span_tag
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError, did_you_mean

_Item = TypeVar("_Item")

_MEANINGS = {
    "line": "characters in a line",
    "token": "characters in a token",
    "sentence": "tokens in a sentence",
    "depth": "levels of nesting",
}
BETWEEN_BLANKS = re.compile(r"\S+", re.ASCII)
BATCH_CHARACTERS = 1 << 17


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The most that is read. Each default is over ten times what the usual public corpora hold.

    Attributes:
        line: Characters in a line. A JSON file may be one line.
        token: Characters in a token. Before it is segmented, a paragraph of Thai may be one.
        sentence: Tokens in a sentence.
        depth: Levels in a tree, in nested spans or in JSON.
    """

    line: int = 10_000_000
    token: int = 20_000
    sentence: int = 20_000
    depth: int = 500

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if type(value) is not int or value < 1:
                raise ConfigError(f"the limit {name!r} must be a whole number above 0, got {value!r}")

    @staticmethod
    def of(values: Mapping[str, Any] | None) -> "Limits":
        """From a user's settings. A limit that is None or not named keeps its default."""
        for name in (values or {}).keys() - _MEANINGS.keys():
            raise ConfigError(f"unknown limit {name!r}; {did_you_mean(name, _MEANINGS)}")
        return Limits(**{name: value for name, value in (values or {}).items() if value is not None})

    def excess(self, name: str, hint: str = "") -> str:
        """The cause to give when a limit is passed."""
        return (
            f"over the limit of {getattr(self, name):,} {_MEANINGS[name]}{f' ({hint})' if hint else ''}; "
            f"raise it with --limit {name}=N, or in training with data.limits.{name}=N"
        )

    def error(self, name: str, place: object, hint: str = "") -> DataError:
        return DataError(f"{place}: {self.excess(name, hint)}")

    def check_text(self, text: str, place: object) -> None:
        """Refuse a sentence by what stands between its blanks, before the work of finding its words."""
        if len(text) <= min(self.sentence, self.token):
            return
        for count, run in enumerate(BETWEEN_BLANKS.finditer(text), 1):
            if count > self.sentence:
                raise self.error("sentence", place, "running text needs --split sentences")
            if run.end() - run.start() > self.token:
                raise self.error("token", place)

    def check(self, sentence: Sentence, place_of: Callable[[Sentence, int], str] | None = None) -> Sentence:
        """The sentence, if it is within the limits. `place_of` gives the place of one of its tokens."""
        if len(sentence) > self.sentence:
            raise self.error("sentence", sentence.place)
        if sentence.tokens and len(longest := max(sentence.tokens, key=len)) > self.token:
            position = sentence.tokens.index(longest)
            raise self.error("token", place_of(sentence, position) if place_of else sentence.place)
        if self._is_too_deep(sentence):
            raise self.error("depth", sentence.place)
        return sentence

    def _is_too_deep(self, sentence: Sentence) -> bool:
        """Each count comes before a depth that it bounds, and spares nearly every sentence the work."""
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


UNLIMITED = Limits(**dict.fromkeys(_MEANINGS, sys.maxsize))
"""For parsing again what has been read once."""


def batches(items: Iterable[_Item], most: int, length: Callable[[_Item], int]) -> Iterator[list[_Item]]:
    """Lists of `most` items, or of fewer if they are long, so that long lines cannot pile up in memory."""
    batch, characters = [], 0
    for item in items:
        batch.append(item)
        characters += length(item)
        if len(batch) == most or characters >= BATCH_CHARACTERS:
            yield batch
            batch, characters = [], 0
    if batch:
        yield batch
