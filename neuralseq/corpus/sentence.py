"""The one record that readers produce, models fill in, and metrics and writers consume."""

import re
from dataclasses import dataclass, field

from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import DataError, choices

DEPENDENCIES = "dependencies"
"""The name of the layer that `Sentence.heads` and `Sentence.relations` make up."""
TREE, LABEL = "tree", "label"
"""The names of the layers `Sentence.tree` and `Sentence.label`."""
PRETERMINALS = "pos"
"""The layer of tags that repeats the preterminals of a syntactic tree."""


@dataclass(frozen=True, slots=True)
class Source:
    """Where a sentence was read. A format subclasses this to keep what it needs to write it back."""

    name: str
    line: int

    def __str__(self) -> str:
        return f"{self.name}, line {self.line}"


@dataclass(slots=True)
class Sentence:
    """Tokens and any number of named layers over them.

    Attributes:
        tags: One tag a token for each layer, exactly as the file gave them. Predicted spans are in BIO.
        spans: The spans of each layer whose tags mark spans.
        heads: Each token's head, counted from 1 as in CoNLL-U; 0 is the root.
        relations: The label of the arc from each token's head.
        tree: A constituency tree over the tokens.
        label: The class of the whole sentence.
        confidences: For each predicted layer, the model's probability of each token's label.
        alternatives: On request, a layer's best sequences of tags, with their probabilities.
        entropies: On request, the entropy in nats over all of a layer's sequences.
        predicted: The layers that a model wrote.
    """

    tokens: list[str]
    tags: dict[str, list[str]] = field(default_factory=dict)
    spans: dict[str, list[Span]] = field(default_factory=dict)
    heads: list[int] | None = None
    relations: list[str] | None = None
    tree: Tree | None = None
    label: str | None = None
    confidences: dict[str, list[float]] = field(default_factory=dict, compare=False, repr=False)
    alternatives: dict[str, list[tuple[list[str], float]]] = field(
        default_factory=dict, compare=False, repr=False
    )
    entropies: dict[str, float] = field(default_factory=dict, compare=False, repr=False)
    predicted: tuple[str, ...] = field(default=(), compare=False, repr=False)
    source: Source | None = field(default=None, compare=False, repr=False)

    @staticmethod
    def from_text(text: str) -> "Sentence":
        """Split at ASCII white space only: a no-break space belongs to its token."""
        return Sentence(re.findall(r"\S+", text, flags=re.ASCII))

    def __len__(self) -> int:
        return len(self.tokens)

    @property
    def layers(self) -> list[str]:
        """The names of all the layers that the sentence has."""
        others = {DEPENDENCIES: self.heads, TREE: self.tree, LABEL: self.label}
        return list({**self.tags, **self.spans, **{n: v for n, v in others.items() if v is not None}})

    @property
    def labels_phrases(self) -> bool:
        """Whether the tree's labels are classes, as in a sentiment treebank, and not syntax."""
        return self.tree is not None and self.tree.label == self.label

    @property
    def place(self) -> str:
        """Words that let a user find the sentence, to open an error message with."""
        if self.source is not None:
            return str(self.source)
        return f"sentence {' '.join(self.tokens[:8])!r}"

    def require(self, layer: str, purpose: str) -> None:
        """Raise a `DataError` unless `layer` is there and fits the tokens. `purpose` follows "which"."""
        if layer not in self.layers:
            raise DataError(
                f"{self.place}: no layer {layer!r}, which {purpose}; {choices(layer, self.layers)}"
            )
        labels = self.heads if layer == DEPENDENCIES else self.tags.get(layer)
        if labels is not None and len(labels) != len(self):
            raise DataError(f"{self.place}: {len(self)} tokens, but {len(labels)} labels in layer {layer!r}")
