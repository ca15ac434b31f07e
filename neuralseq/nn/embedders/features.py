"""Vectors for the tags that the input brings with it."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.nn.batch import Tensors, Text, pad
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import Vocabulary, frequent
from neuralseq.registry import register


@register("feature")
class FeatureEmbedder(Embedder):
    """A learned vector for each tag of one input layer."""

    sees_context = False

    def __init__(self, *, layer: str, tags: list[str], size: int) -> None:
        super().__init__()
        self.output_size = size
        self.features = (layer,)
        self.vocabulary = Vocabulary(tags)
        self.embedding = nn.Embedding(len(self.vocabulary), size, padding_idx=0)
        nn.init.normal_(self.embedding.weight[1:], std=0.5)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        return {**options, "tags": list(frequent(tag for s in corpus for tag in s.tags[options["layer"]]))}

    def encode(self, text: Text) -> Tensors:
        return {"tags": pad([self.vocabulary.encode(s.tags[self.features[0]]) for s in text.sentences])}

    def forward(self, tags: Tensor) -> Tensor:
        return self.embedding(tags)
