"""Flair's BiLSTM-CRF with the sizes of ours, and tagging beside it."""

import logging
from collections.abc import Iterable, Iterator

import flair
import torch
from flair.data import Dictionary, Sentence
from flair.embeddings import CharacterEmbeddings, OneHotEmbeddings, StackedEmbeddings
from flair.models import SequenceTagger

import neuralseq
from neuralseq.model import Description

from .bench import Bench
from .results import Comparison
from .tagging import LAYER, Rows, Tagger, compare

_NOTE = (
    "Flair has a word embedding, a character BiLSTM and a BiLSTM-CRF of our sizes, and nothing in place of "
    "our affixes. It is untrained, so only its speed counts; it is set to find no span, which spares it work."
)


def tagging(bench: Bench) -> Iterator[Comparison]:
    description = neuralseq.load(bench.tagger).description

    def load() -> Tagger:
        tagger = build(description, bench.device).eval()
        with torch.no_grad():  # Random weights would make a span of nearly every token.
            tagger.linear.bias[tagger.label_dictionary.get_idx_for_item("O")] = 100

        def tag(rows: Rows) -> list[Sentence]:
            sentences = [Sentence(tokens) for tokens in rows]
            tagger.predict(sentences)
            return sentences

        return tag

    yield compare(bench, "Flair", load, target=15, rounds=2, note=_NOTE)


def build(description: Description, device: str) -> SequenceTagger:
    """An untrained tagger with the vocabularies, tags and sizes of the network described."""
    flair.device = torch.device(device)
    logging.getLogger("flair").setLevel(logging.ERROR)
    parts = {part["name"]: part for part in description["embedders"]}
    words, spelling = parts["word"], parts["char_cnn"]
    embeddings = [
        OneHotEmbeddings(_dictionary(words["counts"]), embedding_length=words["size"]),
        CharacterEmbeddings(
            _dictionary(spelling["characters"]),
            char_embedding_dim=spelling["character_size"],
            hidden_size_char=spelling["size"] // 2,  # Each way.
        ),
    ]
    return SequenceTagger(
        StackedEmbeddings(embeddings),
        _dictionary(description["heads"][0]["tags"], add_unk=False),
        LAYER,
        hidden_size=description["encoder"]["size"],
        rnn_layers=description["encoder"]["layers"],
        reproject_embeddings=False,
        use_crf=True,
    )


def _dictionary(items: Iterable[str], *, add_unk: bool = True) -> Dictionary:
    dictionary = Dictionary(add_unk=add_unk)
    for item in items:
        dictionary.add_item(item)
    return dictionary
