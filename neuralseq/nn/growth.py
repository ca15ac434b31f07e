"""Growing the vocabularies and labels of a trained network, so that it can be fine-tuned on new data.

Each part adds what is new to its arguments (`Part.grown`), and names the rows of the weights whose size
depends on them (`Part.named_rows`). A larger network is then built, and the old weights are copied by name.
"""

import logging
from collections.abc import Sequence

import torch
from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, DataError, NeuralseqError
from neuralseq.nn.network import Network
from neuralseq.nn.parts import Head, Part, arguments_of
from neuralseq.nn.vocabulary import Rows

logger = logging.getLogger(__name__)

_HANDICAP = 5.0  # How far the score of a new label starts below the mean score of the old labels.


def grow(old: Network, corpus: Sequence[Sentence]) -> Network:
    """Return a copy of a trained network, on its device, that also has the words and labels of `corpus`.

    A new word starts as the unknown word, and a new label as an unlikely one. Until it is trained, the copy
    therefore predicts as `old` does.

    Raises:
        NeuralseqError: If `corpus` has a label that a head can neither learn nor ignore.
    """
    words = {token for sentence in corpus for token in sentence.tokens}
    description = {**old.description, "vocabulary": sorted(words.union(old.description["vocabulary"]))}
    for kind, parts in (("embedders", old.embedders), ("heads", old.heads)):
        pairs = zip(parts, old.description[kind], strict=True)
        description[kind] = [own | part.grown(corpus, arguments_of(own)) for part, own in pairs]
    new = Network(description)
    old_rows, new_rows, weights = _named_rows(old), _named_rows(new), old.state_dict()
    for name, initial in new.state_dict().items():
        if name in old_rows:
            weights[name] = _rearranged(weights[name], old_rows[name], new_rows[name])
        if weights[name].shape != initial.shape:
            raise ConfigError(
                f"the weights {name} cannot grow for the new data, as their part does not list them in "
                "`named_rows`; train a new model instead"
            )
    new.load_state_dict(weights)
    for head, arguments in zip(new.heads, description["heads"], strict=True):
        if not head.named_rows():
            _check_fixed_head(head, arguments["name"], corpus)
    return new.to(old.device)


def _named_rows(network: Network) -> dict[str, Rows]:
    """Return the named rows of all the parts, by the keys of the network's `state_dict`."""
    rows = {
        f"{prefix}.{name}": each
        for prefix, part in network.named_modules()
        if isinstance(part, Part)
        for name, each in part.named_rows().items()
    }
    heads = {head.layer: head for head in network.heads}
    for index, head_input in network.head_inputs.items():
        for number, layer in enumerate(head_input.sees):
            # A head that grows adds its new labels at the end.
            seen = Rows(range(heads[layer].probability_size), dims=(1,))
            rows[f"head_inputs.{index}.projections.{number}.weight"] = seen
    return rows


def _rearranged(weight: Tensor, old: Rows, new: Rows) -> Tensor:
    """Return a `weight` with the rows `new` in place of the rows `old`. Rows of one name are equal."""
    numbers = {name: number for number, name in enumerate(old.names)}
    sources = torch.tensor([numbers.get(name, len(old.names)) for name in new.names])
    for dim in old.dims:
        rows = weight.movedim(dim, 0)
        spare = rows[numbers[None], None] if None in numbers else rows.mean(0, keepdim=True)
        if old.bias is not None:
            spare.view(-1)[old.bias] -= _HANDICAP
        weight = torch.cat([rows, spare])[sources].movedim(0, dim)
    return weight


def _check_fixed_head(head: Head, name: str, corpus: Sequence[Sentence]) -> None:
    """Warn that a `head` does not grow, and raise a `DataError` if a sentence has a label that it lacks."""
    for sentence in corpus:
        try:
            head.example(sentence)
        except NeuralseqError:
            raise
        except (LookupError, ValueError) as error:
            raise DataError(
                f"{sentence.place}: a label of layer {head.layer!r} is new ({error}), and the labels of the "
                f"head {name} cannot grow; train a new model instead"
            ) from None
    logger.warning(
        "the head %s cannot grow, so it is fine-tuned with the labels or dictionary that it has for layer %r",
        name,
        head.layer,
    )
