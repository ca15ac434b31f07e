"""Each embedder as a graph, from inputs of its own to vectors [batch, time, size]."""

from collections.abc import Callable
from typing import Any, NamedTuple

from onnx import TensorProto

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import affixes_of
from neuralseq.nn.batch import Text
from neuralseq.nn.embedders.affixes import AffixEmbedder
from neuralseq.nn.embedders.characters import CharacterEmbedder, CharCNN, CharLSTM
from neuralseq.nn.embedders.vectors import VectorEmbedder
from neuralseq.nn.embedders.words import FeatureEmbedder, WordEmbedder
from neuralseq.onnx_export.encoders import recur
from neuralseq.onnx_export.graph import Graph, Value


class Recipe(NamedTuple):
    """How one kind of embedder is exported.

    Attributes:
        build: Takes the graph, the embedder, a name for its input, and each token's place among the words.
        kind: What `tag.py` must number to fill that input.
        entries: The key of the embedder's description that lists its vocabulary.
        options: The other keys that `tag.py` needs.
    """

    build: Callable[[Graph, Any, str, Value], Value]
    kind: str
    entries: str
    options: tuple[str, ...] = ()


def _word(graph: Graph, embedder: WordEmbedder, name: str, positions: Value) -> Value:
    words = graph("Gather", embedder.embedding.weight.float(), graph.input(name, "words"))
    return graph("Gather", words, positions)


def _vectors(graph: Graph, embedder: VectorEmbedder, name: str, positions: Value) -> Value:
    halves = graph("Gather", embedder.table, graph.input(name, "words"))
    return graph("Gather", graph("Cast", halves, to=TensorProto.FLOAT), positions)


def _affix(graph: Graph, embedder: AffixEmbedder, name: str, positions: Value) -> Value:
    numbers = graph.input(name, "words", len(affixes_of("", embedder.longest)))
    affixes = graph("Gather", embedder.embedding.weight.float(), numbers)
    return graph("Gather", graph("ReduceSum", affixes, [1], keepdims=0), positions)


def _feature(graph: Graph, embedder: FeatureEmbedder, name: str, positions: Value) -> Value:
    return graph("Gather", embedder.embedding.weight.float(), graph.input(name, "batch", "time"))


def _char_cnn(graph: Graph, embedder: CharCNN, name: str, positions: Value) -> Value:
    filters = embedder.filters.weight.float().unflatten(1, (embedder.width, -1)).mT

    def read(spelling: Value) -> Value:
        # A word shorter than a window is filled out with its end mark.
        lacking = graph("Max", graph("Sub", [embedder.width], graph("Shape", spelling, end=1)), [0])
        filled = graph("Pad", spelling, graph("Mul", lacking, [0, 0, 0, 1, 0, 0]), mode="edge")
        channels = graph("Transpose", filled, perm=[1, 2, 0])
        responses = graph("Conv", channels, filters, embedder.filters.bias.float())
        return graph("ReduceMax", responses, axes=[0, 2], keepdims=0)

    return graph("Gather", graph("Tanh", _each_word(graph, embedder, name, read)), positions)


def _char_lstm(graph: Graph, embedder: CharLSTM, name: str, positions: Value) -> Value:
    def read(spelling: Value) -> Value:
        _, last = recur(graph, [embedder.lstm], spelling)
        return graph("Reshape", last, [embedder.output_size])

    return graph("Gather", _each_word(graph, embedder, name, read), positions)


def _each_word(graph: Graph, embedder: CharacterEmbedder, name: str, read: Callable[[Value], Value]) -> Value:
    """[words, size], where `read` takes one word's vectors [characters, 1, character_size] to [size].

    The words come end to end and are read one by one, so that one long word pads no other.
    """
    characters, lengths = graph.input(name, "characters"), graph.input(f"{name}_lengths", "words")
    # The empty word is spelt with nothing but the marks that surround every word.
    begin, end = CharacterEmbedder.encode(embedder, Text.of([Sentence([""])]))["characters"].tolist()

    def step(start: Value, length: Value) -> list[Value]:
        stop = graph("Add", start, length)
        marked = graph("Concat", [begin], graph("Slice", characters, start, stop), [end], axis=0)
        spelling = graph("Gather", embedder.embedding.weight.float(), graph("Unsqueeze", marked, [1]))
        return [stop, read(spelling)]

    return graph.scan(step, [graph("Identity", [0])], [lengths])


EMBEDDERS: dict[type, Recipe] = {
    WordEmbedder: Recipe(_word, "word", "counts"),
    CharCNN: Recipe(_char_cnn, "characters", "characters"),
    CharLSTM: Recipe(_char_lstm, "characters", "characters"),
    AffixEmbedder: Recipe(_affix, "affixes", "affixes", ("longest",)),
    FeatureEmbedder: Recipe(_feature, "feature", "tags", ("layer",)),
    VectorEmbedder: Recipe(_vectors, "vectors", "words"),
}
