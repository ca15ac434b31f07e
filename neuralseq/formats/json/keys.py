"""What the keys of a JSON record mean."""

import re
from dataclasses import dataclass, field

from neuralseq.corpus.sentence import DEFAULT_LAYER

SPANS_SUFFIX = "_spans"
RESERVED_KEYS = (
    *("tokens", "words", "text", "offsets", "text_start", "heads", "relations"),
    *("confidences", "certainty", "k_best", "entropies"),
)
_DEFAULT_LAYER_KEYS = ("tags", "spans", "entities")
_LAYER_KEY = re.compile(r"(\w+_)?(tags?|spans)|entities|ner|[ux]?pos")


@dataclass
class Keys:
    """The key under which a record has each layer's tags, and each layer's spans."""

    tags: dict[str, str] = field(default_factory=dict)
    spans: dict[str, str] = field(default_factory=dict)


def layer_of(key: str) -> str:
    return DEFAULT_LAYER if key in _DEFAULT_LAYER_KEYS else key.removesuffix(SPANS_SUFFIX)


def is_layer_key(key: str) -> bool:
    """Under these keys a list that is no layer is a mistake. Under others it is the user's own business."""
    return bool(_LAYER_KEY.fullmatch(key))


def is_spans_key(key: str) -> bool:
    return key.endswith(("spans", "entities"))
