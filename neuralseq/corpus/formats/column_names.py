"""Which column of a table holds the words, and what the layers in the others are called."""

import re
from collections.abc import Sequence

from neuralseq.corpus.formats.base import DEFAULT_LAYER, Document
from neuralseq.errors import DataError

WORD = "word"
SKIP = "_"
WORD_HEADING = re.compile(r"(word|token|form)s?", re.IGNORECASE)
INDEX_HEADING = re.compile(r"|#|unnamed: 0|(word|token)?[ _]?(id|index|idx|no|position)", re.IGNORECASE)


def default_names(width: int, *, indexed: bool = False) -> list[str]:
    names = [f"column{position}" for position in range(1, width)] + [DEFAULT_LAYER]
    leading = [SKIP, WORD] if indexed else [WORD]
    return leading + names[len(leading) :]


def heading_names(headings: Sequence[str]) -> list[str]:
    """Names from a header row. Of several headings that could mean the word, the first does."""
    names = [SKIP if INDEX_HEADING.fullmatch(heading) else heading for heading in headings]
    word = next((n for n, heading in enumerate(headings) if WORD_HEADING.fullmatch(heading)), None)
    if word is not None:
        names[word] = WORD
    return [
        name if name == SKIP or name not in names[:n] else f"column{n + 1}" for n, name in enumerate(names)
    ]


def given_names(document: Document, width: int) -> list[str] | None:
    """The names that the caller gave, checked against the file."""
    if document.columns is None:
        return None
    names = list(document.columns)
    prefix = f"{document.name}: the columns [{','.join(names)}]"
    if WORD not in names:
        raise DataError(f"{prefix} must include {WORD!r}, which holds the tokens")
    if repeated := [name for name in names if name != SKIP and names.count(name) > 1]:
        raise DataError(f"{prefix} name {repeated[0]!r} twice")
    if len(names) != width:
        raise DataError(f"{prefix} are {len(names)}, but the file has {width}; name one _ to skip it")
    return names


def layer_positions(names: Sequence[str], *, alias_last: bool = False) -> dict[str, int]:
    """The column of each layer. With `alias_last`, the last is also `tag` unless another has that name."""
    layers = {name: position for position, name in enumerate(names) if name not in (WORD, SKIP)}
    if alias_last and layers:
        layers.setdefault(DEFAULT_LAYER, max(layers.values()))
    return layers
