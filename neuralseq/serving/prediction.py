"""Answering a batch of queries with one call to a model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

from pydantic_core import to_json

from neuralseq.corpus.drawing.html import fragment
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence, view_of
from neuralseq.errors import DataError, did_you_mean
from neuralseq.formats.json.writing import to_record
from neuralseq.model import Model
from neuralseq.serving.schema import Query

_MOST_DRAWN = 20_000  # Tokens and sentences. A drawing can be a hundred times as large as its text.


def check_features(model: Model, query: Query) -> None:
    """Raise a `DataError` unless `query` has exactly the features that `model` takes."""
    given = query.features or ()
    for layer in model.features:
        if layer not in given:
            raise DataError(f"this model takes the layer {layer!r} as a feature; send tokens and features")
    for layer in given:
        if layer not in model.features:
            raise DataError(f"this model takes no feature {layer!r}; {did_you_mean(layer, model.features)}")


def answer(model: Model, limits: Limits, queries: Sequence[Query]) -> list[bytes]:
    """Return the JSON of an `Answer` for each query.

    Raises:
        NeuralseqError: If a sentence is over the `limits`, or the model cannot label it.
    """
    # All the texts go to the tokenizer together, as it may be a network.
    tokenised = model.splitter.tokenise([text for query in queries for text in query.texts or ()])
    inputs = [_sentences(model, query, tokenised, str(number)) for number, query in enumerate(queries)]
    for query, sentences in zip(queries, inputs, strict=True):
        if query.draw and sum(len(sentence) + 1 for sentence in sentences) > _MOST_DRAWN:
            raise DataError(f"this is too much to draw; send fewer than {_MOST_DRAWN:,} tokens and sentences")
        for number, sentence in enumerate(sentences, 1):
            _check_size(sentence, number, limits)
    results = model.stream(chain.from_iterable(inputs))
    return [
        _as_json(islice(results, len(sentences)), query.draw)
        for query, sentences in zip(queries, inputs, strict=True)
    ]


def _sentences(model: Model, query: Query, tokenised: Iterator[Sentence], document: str) -> list[Sentence]:
    """Return the sentences of one query.

    Args:
        model: The model whose tokenizer splits running text.
        query: The query.
        tokenised: The tokenised `texts` of this query and the later ones. This query's are consumed.
        document: A name that no other query of the batch has. It keeps one client's text from becoming the
            document context of another's.
    """
    if query.texts is not None:
        return list(islice(tokenised, len(query.texts)))
    if query.tokens is not None:
        features = query.features or {}
        return [
            Sentence(tokens, {layer: tags[row] for layer, tags in features.items()})
            for row, tokens in enumerate(query.tokens)
        ]
    sentences = list(model.splitter.split(query.text or ""))
    for sentence in sentences:
        sentence.document = document
    return sentences


def _check_size(sentence: Sentence, number: int, limits: Limits) -> None:
    """Raise a `DataError` if the sentence, which is the `number`th of its query, is over the `limits`."""
    if (length := len(sentence.tokens)) > limits.sentence:
        cause = f"{length:,} tokens, and the limit is {limits.sentence:,} (--limit sentence=N)"
    elif (length := max(map(len, sentence.tokens), default=0)) > limits.token:
        cause = f"a token of {length:,} characters, and the limit is {limits.token:,} (--limit token=N)"
    else:
        return
    raise DataError(f"sentence {number} has {cause}")


def _as_json(sentences: Iterator[Sentence], draw: bool) -> bytes:
    """Return the JSON of an `Answer`. Each sentence is encoded as it comes, so that few are held at once."""
    records, drawings = [], []
    for sentence in sentences:
        sentence.document = None
        records.append(to_json(to_record(sentence), inf_nan_mode="null"))
        if draw:
            drawings.append(_drawing(sentence))
    ending = b',"drawings":%s' % to_json(drawings) if draw else b""
    return b'{"sentences":[%s]%s}' % (b",".join(records), ending)


def _drawing(sentence: Sentence) -> str:
    """Return the HTML of a sentence. A parse tree shows its confidences, as its record cannot hold them."""
    view = view_of(sentence)
    if view.tree and view.tree.is_syntactic:
        nodes = [
            replace(node, label=f"{node.label} {node.confidence:.2f}")
            if node.label and node.confidence is not None
            else node
            for node in view.tree.nodes
        ]
        view = replace(view, tree=replace(view.tree, nodes=nodes))
    return fragment(view)
