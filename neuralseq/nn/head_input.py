"""The input of a head that sees the predictions of other heads, or that has an encoder of its own.

Two keys among a head's settings ask for this. The network reads them, and the head never gets them.

- `sees` lists the layers whose predicted distributions are joined to the encoder's states.
- `encoder` describes a further encoder, which only this head uses.
"""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import torch
from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.model import Description
from neuralseq.nn.dropout import Dropout, VectorDropout
from neuralseq.nn.parts import Encoder, Head, Part, build_part, survey_part

_KEYS = ("sees", "encoder")
_LAYER_SIZE = 32  # The size to which the distribution of each seen layer is projected.
_LAYER_DROPOUT = 0.2  # The probability of hiding one seen layer at a token, so that no head relies on it.


class HeadInput(Part):
    """Turns the states that all heads share into the input of one head.

    No gradient flows back through the seen distributions, so each is trained only by its own gold labels.

    Args:
        input_size: The size of the shared encoder's states.
        seen: The `Head.probability_size` of each layer that the head sees.
        encoder: The description of the head's own encoder, if it has one.
        dropout: The dropout rate of that encoder's output.

    Attributes:
        sees: The layers that the head sees.
        output_size: The size of the head's input.
    """

    def __init__(
        self, *, input_size: int, seen: Mapping[str, int], encoder: Description | None, dropout: float
    ) -> None:
        super().__init__()
        self.sees = tuple(seen)
        self.projections = nn.ModuleList(nn.Linear(size, _LAYER_SIZE, bias=False) for size in seen.values())
        for weight in self.projections.parameters():
            nn.init.normal_(weight, std=0.3)  # A row is an embedding, whose scale suits an LSTM's states.
        self.layer_dropout = VectorDropout(_LAYER_DROPOUT)
        width = input_size + _LAYER_SIZE * len(seen)
        self.encoder = build_part(Encoder, encoder or {"name": "none"}, input_size=width)
        self.dropout = Dropout(dropout if encoder else 0)
        self.output_size = self.encoder.output_size

    def forward(self, states: Tensor, mask: Tensor, probabilities: Mapping[str, Tensor]) -> Tensor:
        """Return the head's input, [batch, time, output_size].

        Args:
            states: [batch, time, input_size], the shared encoder's output.
            mask: [batch, time], true at tokens and false at padding.
            probabilities: The result of `Head.probabilities` for each layer in `sees`.
        """
        seen = [
            self.layer_dropout(projection(probabilities[layer]))
            for layer, projection in zip(self.sees, self.projections, strict=True)
        ]
        return self.dropout(self.encoder(torch.cat([states, *seen], dim=2), mask))


def survey_heads(heads: Sequence[Description], corpus: Sequence[Sentence]) -> list[Description]:
    """Return the description of each head, in an order in which a head comes after those that it sees.

    A layer in `sees` that has no head is left out. A head keeps the keys `sees` and `encoder` only if they
    have an effect.
    """
    layers = [head["layer"] for head in heads]
    surveyed = []
    for head in heads:
        description = survey_part(Head, _own_settings(head), corpus)
        if sees := [layer for layer in _seen_layers(head) if layer in layers]:
            description["sees"] = sees
        if (encoder := head.get("encoder")) is not None:
            if not (isinstance(encoder, dict) and "name" in encoder):
                raise ConfigError(f"expected the encoder of the head for {head['layer']!r} to have a name")
            description["encoder"] = survey_part(Encoder, encoder, corpus)
        surveyed.append(description)
    return _seen_first(surveyed)


def build_heads(
    descriptions: Sequence[Description], input_size: int, dropout: float
) -> tuple[list[Head], dict[int, HeadInput]]:
    """Construct the heads, and a `HeadInput` for each that needs one, by the index of its head.

    Args:
        descriptions: The result of `survey_heads`.
        input_size: The size of the shared encoder's states.
        dropout: The dropout rate of the output of a head's own encoder.
    """
    heads: list[Head] = []
    inputs = {}
    for index, description in enumerate(descriptions):
        size = input_size
        if has_own_input(description):
            visible = {head.layer: head.probability_size for head in heads if head.probability_size}
            sees, encoder = description.get("sees", ()), description.get("encoder")
            if hidden := [layer for layer in sees if layer not in visible]:
                raise ConfigError(
                    f"the head for {description['layer']!r} cannot see {hidden[0]!r}, "
                    "whose head gives no probabilities for each token; take that layer out of `sees`"
                )
            seen = {layer: visible[layer] for layer in sees}
            inputs[index] = HeadInput(input_size=size, seen=seen, encoder=encoder, dropout=dropout)
            size = inputs[index].output_size
        heads.append(build_part(Head, _own_settings(description), input_size=size))
    return heads, inputs


def has_own_input(head: Description) -> bool:
    """Return whether the described head reads anything but the shared encoder's states."""
    return any(head.get(key) for key in _KEYS)


def _own_settings(head: Description) -> Description:
    """Return the settings of `head` without those that the network reads."""
    return {key: value for key, value in head.items() if key not in _KEYS}


def _seen_layers(head: Description) -> list[str]:
    """Return the distinct layers in the setting `sees` of `head`, which may be one name or a list."""
    sees = head.get("sees") or []
    return list(dict.fromkeys(map(str, sees if isinstance(sees, list | tuple) else [sees])))


def _seen_first(heads: list[Description]) -> list[Description]:
    """Return `heads` in their given order, except that a head waits for those that it sees."""
    try:
        TopologicalSorter({head["layer"]: head.get("sees", ()) for head in heads}).prepare()
    except CycleError as error:
        circle = " sees ".join(map(repr, reversed(error.args[1])))
        raise ConfigError(f"heads cannot see each other in a circle: {circle}") from None
    waiting, ordered = list(heads), []
    while waiting:
        unknown = {head["layer"] for head in waiting}
        ready = next(i for i, head in enumerate(waiting) if unknown.isdisjoint(head.get("sees", ())))
        ordered.append(waiting.pop(ready))
    return ordered
