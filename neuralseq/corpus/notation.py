"""Notations of span tags: files write `B-PER` also as `B_PER`, `PER-B`, `PER_B`, or just `PER`.

A sentence keeps the tags that its file gave. `standard_tags` converts them wherever spans are read from them.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

OUTSIDE = "O"
STACK = "|"
"""The separator between the tags of nested spans on one token."""
PLACEHOLDERS = frozenset("-_*")
"""The values with which files fill a cell that has nothing to say."""

_STANDARD, _BARE = "{prefix}-{label}", "{label}"
_PREFIX = "(?P<prefix>[BIMELSU])"
_PATTERNS = {
    _STANDARD: re.compile(f"{_PREFIX}(-(?P<label>.+))?"),
    "{prefix}_{label}": re.compile(f"{_PREFIX}_(?P<label>.+)"),
    "{label}-{prefix}": re.compile(f"(?P<label>.+)-{_PREFIX}"),
    "{label}_{prefix}": re.compile(f"(?P<label>.+)_{_PREFIX}"),
}
_NO_SPAN = ""  # The template of `O`, of `?`, and of other tags that open no span in any notation.


@dataclass(frozen=True)
class Notation:
    """The way in which a file writes span tags.

    Attributes:
        template: The form of a tag inside a span, with the fields `prefix` and `label`.
        outside: The tag of a token that is in no span.
    """

    template: str = _STANDARD
    outside: str = OUTSIDE

    @property
    def is_bare(self) -> bool:
        """Whether tags have no prefix, so that each run of one label is a span."""
        return self.template == _BARE

    def write(self, tag: str) -> str:
        """Return a standard tag, which may be stacked, in this notation."""
        levels = (level.partition("-") for level in tag.split(STACK))
        written = (self.template.format(prefix=p, label=label) if label else p for p, _, label in levels)
        return self.outside if tag == OUTSIDE else STACK.join(written)


STANDARD = Notation()


def any_of(tags: Iterable[str]) -> str:
    """Write `tags` as a set, such as `{NOUN,VERB}`. A comma inside a tag gets a backslash."""
    return "{" + ",".join(tag.replace(",", "\\,") for tag in tags) + "}"


def members_of(tag_set: str) -> tuple[str, ...]:
    """Return the tags of a set that is written as `any_of` writes it, possibly with spaces."""
    return tuple(tag.strip().replace("\\,", ",") for tag in re.split(r"(?<!\\),", tag_set[1:-1]))


@lru_cache(maxsize=4096)
def _parse(tag: str) -> tuple[str, str]:
    """Return the template of one tag, and the tag in the standard notation."""
    is_set = tag.startswith("{") and tag.endswith("}")
    if is_set or STACK in tag:
        parts = members_of(tag) if is_set else tag.split(STACK)
        templates, tags = zip(*map(_parse_single, parts), strict=True)
        kinds = set(templates) - {_NO_SPAN}
        if is_set:
            return kinds.pop() if len(kinds) == 1 else _NO_SPAN, any_of(tags)
        if len(kinds) == 1 and _BARE not in kinds:
            return kinds.pop(), STACK.join(tags)
    return _parse_single(tag)


def _parse_single(tag: str) -> tuple[str, str]:
    """Do the work of `_parse` for a tag that is neither a stack nor a set."""
    for template, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(tag):
            return template, f"{match['prefix']}-{match['label']}" if match["label"] else tag
    if tag.upper() != OUTSIDE and STACK not in tag and any(map(str.isalpha, tag)):
        return _BARE, f"I-{tag}"
    return _NO_SPAN, tag


def are_bare(tags: Iterable[str]) -> bool:
    """Return whether there are labels among the tags, and none of them has a prefix."""
    return {_parse(tag)[0] for tag in tags} - {_NO_SPAN} == {_BARE}


def standard_tags(tags: Sequence[str]) -> Sequence[str]:
    """Return the tags of a layer that marks spans in the standard notation.

    Labels without a prefix become IO tags, unless they stand among tags that have one, where they are faults.
    """
    distinct = set(tags)
    templates = {_parse(tag)[0] for tag in distinct} - {_NO_SPAN}
    if templates <= {_STANDARD} and distinct.isdisjoint(PLACEHOLDERS):
        return tags
    kept = None if templates == {_BARE} else _BARE
    return [
        OUTSIDE if tag in PLACEHOLDERS else tag if _parse(tag)[0] == kept else _parse(tag)[1] for tag in tags
    ]


def detect_notation(tags: Iterable[str], *, allows_bare: bool = True) -> Notation | None:
    """Return the one notation in which all the tags of a layer mark spans, or None if they are plain labels.

    Args:
        tags: The tag of every token, with repetitions.
        allows_bare: Whether labels without a prefix may mark spans. They do if `O` is far more frequent
            than any of them, and so is not just one part of speech among many.
    """
    counts = Counter(tags)
    del counts["?"]
    labelled = {tag: parsed for tag in counts if (parsed := _parse(tag))[0] != _NO_SPAN}
    templates = {template for template, _ in labelled.values()}
    outsides = {tag for tag in counts.keys() - labelled.keys() if not tag.startswith("{")} or {OUTSIDE}
    if not counts or len(templates) > 1 or len(outsides) > 1 or not outsides <= {OUTSIDE, *PLACEHOLDERS}:
        return None
    notation = Notation(next(iter(templates), _STANDARD), outsides.pop())
    if notation.is_bare:
        share, runner_up = counts[OUTSIDE] / counts.total(), max(counts[tag] for tag in labelled)
        is_dominant = share > 0.5 or (share > 1 / 3 and counts[OUTSIDE] >= 3 * runner_up)
        return notation if allows_bare and is_dominant else None
    # Tags such as `NOUN_S` and `VERB_S` are not spans of one token each.
    has_begin = any(tag.startswith(("B-", "I-")) for _, tag in labelled.values())
    return notation if notation == STANDARD or has_begin else None
