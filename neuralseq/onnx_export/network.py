"""Translating a network into an ONNX graph, with one function for each kind of embedder and encoder.

Each function repeats its part's `forward` in ONNX operators. `_EMBEDDERS` and `_ENCODERS` list them by class,
and `heads.py` does the same for heads. Embedders give [batch, time, size]; encoders and heads work on
[time, batch, size], as the recurrent operators of ONNX do.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import torch
from onnx import TensorProto
from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import affixes_of
from neuralseq.errors import ModelError
from neuralseq.model import Description
from neuralseq.nn.batch import Text
from neuralseq.nn.embedders.affixes import AffixEmbedder
from neuralseq.nn.embedders.characters import CharacterEmbedder, CharCNN, CharLSTM
from neuralseq.nn.embedders.vectors import VectorEmbedder
from neuralseq.nn.embedders.words import FeatureEmbedder, WordEmbedder
from neuralseq.nn.encoders import CNN, GRU, BiLSTM, NoEncoder, RecurrentEncoder
from neuralseq.nn.head_input import has_own_input
from neuralseq.nn.network import Network
from neuralseq.onnx_export.graph import Graph, Value
from neuralseq.onnx_export.heads import HEADS, output_tags

T = TypeVar("T")

# For each cell: the index in torch of each ONNX gate, and the attributes that make ONNX match torch.
_CELLS: dict[str, tuple[list[int], dict[str, int]]] = {
    "LSTM": ([0, 3, 1, 2], {}),
    "GRU": ([1, 0, 2], {"linear_before_reset": 1}),
}


class Padding(NamedTuple):
    """The two graph values that say where the sentences of a batch end."""

    lengths: Value  # [batch]
    mask: Value  # [time, batch, 1], true at tokens


class EmbedderTranslator(NamedTuple):
    """How one kind of embedder is exported.

    Attributes:
        build: A function of `(graph, embedder, name, positions)` that declares the graph input `name` and
            returns the token vectors [batch, time, size]. `positions` [batch, time] has each token's index
            among the distinct words of the batch.
        kind: The kind of the input, which tells `tag.py` how to convert tokens to its ids.
        entries: The key of the embedder's description that lists its vocabulary.
        options: The other keys of the description that `tag.py` needs.
    """

    build: Callable[[Graph, Any, str, Value], Value]
    kind: str
    entries: str
    options: tuple[str, ...] = ()


def translate(network: Network) -> tuple[bytes, dict[str, Any]]:
    """Translate `network` to ONNX, and return the contents of `model.onnx` and of `vocabularies.json`.

    Raises:
        ModelError: If a part of the network cannot be exported, or the weights are too large for one file.
    """
    graph, description = Graph(), network.description
    positions = graph.input("positions", "batch", "time")
    padding = _find_padding(graph, positions, graph.input("lengths", "batch"))

    vectors, inputs = [], {}
    embedder: Any
    for index, (embedder, part) in enumerate(zip(network.embedders, description["embedders"], strict=True)):
        translator = _translator(_EMBEDDERS, "embedder", embedder, part)
        name = f"{translator.kind}_{index}"
        vectors.append(translator.build(graph, embedder, name, positions))
        ids = {entry: embedder.vocabulary[entry] for entry in part[translator.entries]}
        options = {key: part[key] for key in translator.options}
        inputs[name] = {"kind": translator.kind, **options, "numbers": ids}

    joined = graph("Transpose", graph("Concat", *vectors, axis=2), perm=[1, 0, 2])
    encode = _translator(_ENCODERS, "encoder", network.encoder, description["encoder"])
    states = encode(graph, network.encoder, joined, padding)

    outputs = {}
    head: Any
    for index, (head, part) in enumerate(zip(network.heads, description["heads"], strict=True)):
        decode = _translator(HEADS, "head", head, part)
        if has_own_input(part):
            raise ModelError(f"cannot export the head for {head.layer!r}: it has `sees` or its own encoder")
        if head.inner is not None:
            raise ModelError(f"cannot export the head {part['name']!r}: it nests the spans of {head.layer!r}")
        tag_ids, tags = output_tags(graph, head.tagset, decode(graph, head, states, padding.mask))
        graph.output(name := f"tags_{index}", tag_ids, "batch", "time")
        outputs[name] = {"layer": head.layer, "tags": tags}
    return graph.serialise(), {"inputs": inputs, "outputs": outputs, "vocabulary": description["vocabulary"]}


def _find_padding(graph: Graph, positions: Value, lengths: Value) -> Padding:
    """Add the padding mask, from `lengths` [batch] and the shape of `positions` [batch, time]."""
    steps = graph("Range", 0, graph("Gather", graph("Shape", positions), 1), 1)
    mask = graph("Less", graph("Unsqueeze", steps, [1, 2]), graph("Unsqueeze", lengths, [1]))
    return Padding(lengths, mask)


def _translator(table: Mapping[type, T], kind: str, part: nn.Module, description: Description) -> T:
    """Return the entry of `table` for the exact class of `part`, as a subclass may compute something else.

    Args:
        table: What translates each class of part.
        kind: "embedder", "encoder" or "head", for the `ModelError` that is raised if there is no entry.
        part: The part to translate.
        description: The part's description, whose name goes in that error.
    """
    if type(part) not in table:
        raise ModelError(
            f"cannot export the {kind} {description['name']!r} ({type(part).__name__}); "
            f"the {kind}s that can be exported are {', '.join(known.__name__ for known in table)}"
        )
    return table[type(part)]


def _word(graph: Graph, embedder: WordEmbedder, name: str, positions: Value) -> Value:
    """Add a word embedder, whose input `name` [words] has the id of each distinct word."""
    words = graph("Gather", embedder.embedding.weight.float(), graph.input(name, "words"))
    return graph("Gather", words, positions)


def _vectors(graph: Graph, embedder: VectorEmbedder, name: str, positions: Value) -> Value:
    """Add a look-up of pretrained vectors, whose input `name` [words] has the id of each distinct word.

    If the vectors have n-grams, the input is [words, ids], padded with zeros, and each row is averaged.
    """
    if embedder.ngram_lengths:
        ids = graph.input(name, "words", "ids")
        rows = graph("Cast", graph("Gather", embedder.table, ids), to=TensorProto.FLOAT)
        counts = graph("Max", graph("ReduceSum", graph("Min", ids, [1]), [1]), [1])
        sums = graph("ReduceSum", rows, [1], keepdims=0)
        return graph("Gather", graph("Div", sums, graph("Cast", counts, to=TensorProto.FLOAT)), positions)
    half_precision = graph("Gather", embedder.table, graph.input(name, "words"))
    return graph("Gather", graph("Cast", half_precision, to=TensorProto.FLOAT), positions)


def _affix(graph: Graph, embedder: AffixEmbedder, name: str, positions: Value) -> Value:
    """Add an affix embedder, whose input `name` [words, affixes] has the affix ids of each distinct word."""
    ids = graph.input(name, "words", len(affixes_of("", embedder.longest)))
    affixes = graph("Gather", embedder.embedding.weight.float(), ids)
    return graph("Gather", graph("ReduceSum", affixes, [1], keepdims=0), positions)


def _feature(graph: Graph, embedder: FeatureEmbedder, name: str, positions: Value) -> Value:
    """Add a feature embedder, whose input `name` [batch, time] has the id of each token's tag."""
    return graph("Gather", embedder.embedding.weight.float(), graph.input(name, "batch", "time"))


def _char_cnn(graph: Graph, embedder: CharCNN, name: str, positions: Value) -> Value:
    """Add a character CNN, whose input `name` has the character ids of the distinct words, concatenated."""
    filters = embedder.filters.weight.float().unflatten(1, (embedder.width, -1)).mT

    def embed_word(vectors: Value) -> Value:
        # A word shorter than a window is padded with its end marker.
        missing = graph("Max", graph("Sub", [embedder.width], graph("Shape", vectors, end=1)), [0])
        padded = graph("Pad", vectors, graph("Mul", missing, [0, 0, 0, 1, 0, 0]), mode="edge")
        channels = graph("Transpose", padded, perm=[1, 2, 0])
        responses = graph("Conv", channels, filters, embedder.filters.bias.float())
        return graph("ReduceMax", responses, axes=[0, 2], keepdims=0)

    return graph("Gather", graph("Tanh", _map_words(graph, embedder, name, embed_word)), positions)


def _char_lstm(graph: Graph, embedder: CharLSTM, name: str, positions: Value) -> Value:
    """Add a character LSTM, whose input `name` has the character ids of the distinct words, concatenated."""

    def embed_word(vectors: Value) -> Value:
        _, last = _bidirectional_rnn(graph, [embedder.lstm], vectors)
        return graph("Reshape", last, [embedder.output_size])

    return graph("Gather", _map_words(graph, embedder, name, embed_word), positions)


def _map_words(
    graph: Graph, embedder: CharacterEmbedder, name: str, embed_word: Callable[[Value], Value]
) -> Value:
    """Add a loop that embeds each distinct word from its characters, and return the vectors [words, size].

    The words are concatenated and read one by one, so that one long word adds no padding to the others.

    Args:
        graph: The graph to add to.
        embedder: The embedder that has the character embeddings.
        name: The name of the input of character ids. The words' lengths are the input `{name}_lengths`.
        embed_word: A function from one word's vectors [characters, 1, character_size] to its vector [size].
    """
    characters, lengths = graph.input(name, "characters"), graph.input(f"{name}_lengths", "words")
    # The empty word is encoded as just the two boundary markers that surround every word.
    begin, end = CharacterEmbedder.encode(embedder, Text.of([Sentence([""])]))["characters"].tolist()

    def step(start: Value, length: Value) -> list[Value]:
        stop = graph("Add", start, length)
        marked = graph("Concat", [begin], graph("Slice", characters, start, stop), [end], axis=0)
        vectors = graph("Gather", embedder.embedding.weight.float(), graph("Unsqueeze", marked, [1]))
        return [stop, embed_word(vectors)]

    return graph.scan(step, [graph("Identity", [0])], [lengths])


_EMBEDDERS: dict[type, EmbedderTranslator] = {
    WordEmbedder: EmbedderTranslator(_word, "word", "counts"),
    CharCNN: EmbedderTranslator(_char_cnn, "characters", "characters"),
    CharLSTM: EmbedderTranslator(_char_lstm, "characters", "characters"),
    AffixEmbedder: EmbedderTranslator(_affix, "affixes", "affixes", ("longest",)),
    FeatureEmbedder: EmbedderTranslator(_feature, "feature", "tags", ("layer",)),
    VectorEmbedder: EmbedderTranslator(_vectors, "vectors", "words"),
}


def _bidirectional_rnn(
    graph: Graph, layers: Sequence[Any], inputs: Value, lengths: Value = ""
) -> list[Value]:
    """Add one bidirectional LSTM or GRU layer.

    Args:
        graph: The graph to add to.
        layers: One bidirectional torch layer, or a forward and a backward one.
        inputs: [time, batch, input_size].
        lengths: [batch], in int32. The default, an empty name, means that there is no padding.

    Returns:
        All the states [time, 2, batch, size], and the final states [2, batch, size].
    """
    cell, size = layers[0].mode, layers[0].hidden_size
    gates, attributes = _CELLS[cell]

    def reorder(weights: Sequence[Tensor]) -> Tensor:
        """Stack the `weights` of the two directions, with their gates in the order of ONNX."""
        return torch.stack(list(weights)).float().unflatten(1, (-1, size))[:, gates].flatten(1, 2)

    directions = [weights for layer in layers for weights in layer.all_weights]
    input_weights, state_weights, *biases = map(reorder, zip(*directions, strict=True))
    operands = inputs, input_weights, state_weights, torch.cat(biases, dim=1), lengths
    return graph.several(2, cell, *operands, direction="bidirectional", hidden_size=size, **attributes)


def _no_encoder(graph: Graph, encoder: NoEncoder, vectors: Value, padding: Padding) -> Value:
    """Return `vectors` unchanged, as the identity encoder does."""
    return vectors


def _recurrent(graph: Graph, encoder: RecurrentEncoder, vectors: Value, padding: Padding) -> Value:
    """Add a BiLSTM or GRU encoder over `vectors`, and return its states [time, batch, output_size]."""
    lengths = graph("Cast", padding.lengths, to=TensorProto.INT32)
    for layers in zip(encoder.rightward, encoder.leftward, strict=True):
        states, _ = _bidirectional_rnn(graph, layers, vectors, lengths)
        vectors = graph("Reshape", graph("Transpose", states, perm=[0, 2, 1, 3]), [0, 0, encoder.output_size])
    return vectors


def _cnn(graph: Graph, encoder: CNN, vectors: Value, padding: Padding) -> Value:
    """Add a CNN encoder over `vectors`, and return its states [time, batch, output_size]."""
    states = graph.linear(encoder.projection, vectors)
    for norm, convolution in zip(encoder.norms, encoder.convolutions, strict=True):
        assert isinstance(norm, nn.LayerNorm)
        assert isinstance(convolution, nn.Conv1d)
        normal = graph("LayerNormalization", states, norm.weight.float(), norm.bias.float(), epsilon=norm.eps)
        context = _convolve(graph, convolution, graph("Where", padding.mask, normal, torch.tensor(0.0)))
        states = graph("Add", states, graph("Relu", context))
    return states


def _convolve(graph: Graph, layer: nn.Conv1d, values: Value) -> Value:
    """Add the dilated convolution `layer` over `values` [time, batch, size], padded to keep their length."""
    reach = layer.dilation[0] * (layer.kernel_size[0] - 1)
    responses = graph(
        "Conv",
        graph("Transpose", values, perm=[1, 2, 0]),
        *(parameter.float() for parameter in layer.parameters()),
        dilations=layer.dilation,
        pads=[reach // 2, reach - reach // 2],
    )
    return graph("Transpose", responses, perm=[2, 0, 1])


_ENCODERS: dict[type, Callable[[Graph, Any, Value, Padding], Value]] = {
    BiLSTM: _recurrent,
    GRU: _recurrent,
    CNN: _cnn,
    NoEncoder: _no_encoder,
}
