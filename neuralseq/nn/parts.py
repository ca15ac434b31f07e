"""The base classes of a network's parts (`Embedder`, `Encoder`, `Head`), and how a part is built.

A part is built in two steps. `survey_part` adds what the part needs from the training data, such as its
vocabulary, to the user's options. The result is the part's *description*, which is saved with the model.
`build_part` then calls the constructor with that description, both for training and on loading.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self, TypeVar

from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, NeuralseqError
from neuralseq.model import Description
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.vocabulary import Rows
from neuralseq.options import call_checked
from neuralseq.registry import lookup
from neuralseq.tokenizer.splitter import Splitter


class Encoded(NamedTuple):
    """A batch of sentences with the encoder's output for them."""

    states: Tensor  # [batch, time, size]
    mask: Tensor  # [batch, time]
    sentences: Sequence[Sentence]


class Part(nn.Module):
    """The base of embedders, encoders and heads: a module whose keyword arguments are plain JSON data."""

    learning_rate: float | None = None
    """A peak learning rate for this part alone, as pretrained weights need. None uses the optimizer's."""

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Build the part's vocabulary or label set from the training data, and return the part's arguments.

        Args:
            corpus: The training sentences.
            **options: The part's settings in the config.

        Returns:
            The constructor's keyword arguments: by default, `options` unchanged. Each is JSON data or a
            tensor. A tensor is an initial weight: it is saved with the weights, and is not passed again when
            the part is loaded.
        """
        return options

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        """Return those of the part's arguments that new training data extends, for fine-tuning with `init`.

        By default there are none. A part whose weights grow with these arguments also defines `named_rows`.

        Args:
            corpus: The new training sentences.
            arguments: The arguments with which this part was built.
        """
        return {}

    def named_rows(self) -> dict[str, Rows]:
        """Return the names of the rows of each weight that can grow, by its key in `state_dict`."""
        return {}


class Embedder(Part):
    """The base of the parts that give each token a vector.

    A subclass sets `output_size`, and defines `encode` and `forward` so that `forward(**encode(text))` is
    [batch, time, output_size].

    Example:
        >>> import torch
        >>> class Capitalised(Embedder):
        ...     output_size, sees_context = 1, False
        ...
        ...     def encode(self, text):
        ...         flags = torch.tensor([word.istitle() for word in text.words])
        ...         return {"flags": flags[text.positions]}
        ...
        ...     def forward(self, flags):
        ...         return flags[..., None].float()
    """

    output_size: int
    """The size of each token's vector."""
    features: tuple[str, ...] = ()
    """The annotation layers, such as `upos`, that the embedder reads and the input must therefore have."""
    sees_context = True
    """Whether a token's vector depends on other tokens.

    If this is false for all the embedders of a network, prediction embeds each distinct token only once.
    """
    hints: tuple[str, ...] = ()
    """The layers of gold spans that the embedder reads in training only.

    Training batches keep only the tokens, the `features` and these layers. The lexicon embedder uses the gold
    words to leave each word's own occurrence out of its count.
    """
    _host_inputs: tuple[str, ...] = ()  # The results of `encode` that `forward` needs on the CPU.

    def encode(self, text: Text) -> Tensors:
        """Convert the batch `text` to tensors, and return them as the keyword arguments of `forward`.

        All work on strings belongs here. It runs on the CPU, and the network moves the tensors to its device.
        """
        raise NotImplementedError


class Encoder(Part):
    """The base of the parts that turn token vectors into contextual states.

    The network passes `input_size` to the constructor. A subclass sets `output_size` and defines `forward`.

    Example:
        >>> class Projection(Encoder):
        ...     def __init__(self, *, input_size: int, size: int):
        ...         super().__init__()
        ...         self.output_size, self.linear = size, nn.Linear(input_size, size)
        ...
        ...     def forward(self, vectors, mask):
        ...         return self.linear(vectors).relu()
    """

    output_size: int
    """The size of each token's state."""

    def forward(self, vectors: Tensor, mask: Tensor) -> Tensor:
        """Return each token's state, [batch, time, output_size]. Padding must not affect a token's state.

        Args:
            vectors: [batch, time, input_size], the concatenated vectors of all the embedders.
            mask: [batch, time], true at tokens and false at padding.
        """
        raise NotImplementedError

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        """Write any structure that the encoder induces into `sentences`. By default there is none.

        Args:
            states: [batch, time, output_size], the result of `forward`.
            mask: [batch, time], true at tokens and false at padding.
            sentences: The sentences of the batch, which are written to. None of them is empty.
        """


class Head(Part):
    """The base of the parts that learn and predict one annotation layer from the encoder's states.

    The network passes `input_size` and the name of the `layer` to the constructor. Training calls `example`,
    `collate` and `loss`; prediction calls `annotate` and `annotate_empty`. docs/extending.md has a whole
    head. For tags, subclass `neuralseq.tagging.TagHead`, which needs only one method.

    Example:
        The calls that a network makes, for one batch:

            gold = head.collate([head.example(sentence) for sentence in sentences])
            loss = head.loss(states, mask, gold)
            head.annotate(states, mask, sentences)
    """

    layer: str
    """The name of the annotation layer that the head predicts."""
    batch_tokens = 4096
    """The most tokens, padding included, in a batch for prediction. A network uses its heads' minimum."""
    keeps_fixed_tags = False
    """Whether `annotate` obeys the tags that a user has fixed in `Sentence.fixed` (constrained decoding)."""
    detects_errors = False
    """Whether the head's tags mark which tokens are wrong, so that it can serve as an error detector."""
    decoding_options: tuple[str, ...] = ()
    """The names of the constructor's arguments that affect no weight, and that `load` may override."""
    probability_size = 0
    """The size of the last dimension of `probabilities`, or 0 if other heads cannot see this one."""
    _splitter_class: type[Splitter] = Splitter  # The rules by which the head needs raw text to be split.

    @classmethod
    def suited_to(cls, corpus: Sequence[Sentence], options: Description) -> Description:
        """Return the settings of the head that should learn a layer for which the config chose no head.

        By default these are `options`. A head that would be far too slow on the data names another.

        Args:
            corpus: The training sentences.
            options: The settings of this head, with its registered `name` and the `layer`.
        """
        return options

    @property
    def ensemble_labels(self) -> Any:
        """The labels that the heads of an ensemble must share, or None if this head averages no scores."""
        return None

    def example(self, sentence: Sentence) -> Any:
        """Return the gold annotation of a training `sentence` in the form that `collate` takes.

        This is called once for each sentence, and the result is pickled and kept for all epochs.
        """
        raise NotImplementedError

    def collate(self, examples: Sequence[Any]) -> Tensors:
        """Combine the `examples` of a batch, one from `example` for each sentence, into `loss`'s `gold`."""
        raise NotImplementedError

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        """Return the loss as a scalar, summed over the batch.

        Args:
            states: [batch, time, input_size], the encoder's output.
            mask: [batch, time], true at tokens and false at padding.
            gold: The result of `collate` for this batch.
        """
        raise NotImplementedError

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        """Predict the head's layer, and write it into `sentences`.

        Args:
            states: [batch, time, input_size], the encoder's output.
            mask: [batch, time], true at tokens and false at padding.
            sentences: The sentences of the batch, which are written to. None of them is empty.
        """
        raise NotImplementedError

    def annotate_ensemble(
        self,
        members: Sequence[tuple[Self, Tensor]],
        mask: Tensor,
        sentences: Sequence[Sentence],
        **decoding: Any,
    ) -> None:
        """Predict the layer together with the other heads of an ensemble, and write it into `sentences`.

        By default this head predicts alone. A head that averages its members' scores overrides this method
        and `ensemble_labels`.

        Args:
            members: The head of each model for this layer, with its input states. This head is the first.
            mask: [batch, time], true at tokens and false at padding.
            sentences: The sentences of the batch, which are written to. None of them is empty.
            **decoding: Those of the ensemble's options that are in this head's `decoding_options`.
        """
        self.annotate(members[0][1], mask, sentences)

    def annotate_empty(self, sentence: Sentence) -> None:
        """Write the head's layer into a `sentence` that has no tokens."""
        raise NotImplementedError

    def probabilities(self, states: Tensor, mask: Tensor) -> Tensor:
        """Return each token's predicted distribution, [batch, time, probability_size], for other heads.

        It is needed only if another head `sees` this layer. It must not depend on calibration or on the
        decoding options, which change after training. The arguments are those of `loss`.
        """
        raise NotImplementedError

    def calibrate(self, gold: Iterable[Encoded]) -> dict[str, Any]:
        """Calibrate the head's confidences on held-out data. By default this does nothing.

        Args:
            gold: Batches of gold sentences with their encoder states.

        Returns:
            The constructor's arguments that changed, such as a temperature, to be saved with the model.
        """
        return {}


P = TypeVar("P", bound=Part)


def is_built_in(module: nn.Module) -> bool:
    """Return whether the class of `module` is neuralseq's own. A user's may keep state, or read a file."""
    return type(module).__module__.startswith("neuralseq.")


def forward_hooks(modules: Iterable[nn.Module]) -> list[Mapping[int, Any]]:
    """Return the live tables of the forward hooks of `modules`. A fast path would not call those hooks."""
    return [hooks for module in modules for hooks in (module._forward_hooks, module._forward_pre_hooks)]


def survey_part(kind: type[Part], part: Description, corpus: Sequence[Sentence]) -> Description:
    """Return a part's description: its settings, with what its `survey` adds from the training data.

    The description goes through JSON here, so that a new part and a loaded part get the same arguments.

    Args:
        kind: `Embedder`, `Encoder` or `Head`.
        part: The part's registered `name` and its settings.
        corpus: The training sentences.
    """
    name, options = part["name"], arguments_of(part)
    with _errors_naming(part):
        surveyed = {"name": name, **lookup(kind, name).survey(corpus, **options)}
    try:
        return surveyed | json.loads(json.dumps(without_tensors(surveyed)))
    except TypeError as error:  # Fail before training, and not when the trained model is saved.
        raise ConfigError(f"the survey of {name} must give JSON data or tensors: {error}") from None


def build_part(kind: type[P], part: Description, **sizes: int) -> P:
    """Construct a part from its description.

    Args:
        kind: `Embedder`, `Encoder` or `Head`.
        part: The part's registered `name` and its constructor's arguments.
        **sizes: Further arguments that the network supplies, such as `input_size`.
    """
    with _errors_naming(part):
        return call_checked(lookup(kind, part["name"]), part["name"], arguments_of(part) | sizes)


def without_tensors(part: Description) -> Description:
    """Return the description `part` without its initial weights, which leaves plain JSON data."""
    return {key: value for key, value in part.items() if not isinstance(value, Tensor)}


def arguments_of(part: Description) -> Description:
    """Return the description `part` without its `name`, which leaves the constructor's arguments."""
    return {key: value for key, value in part.items() if key != "name"}


@contextmanager
def _errors_naming(part: Description) -> Iterator[None]:
    """Turn errors in building `part` into a `ConfigError` that shows the part's name and settings.

    torch checks the sizes that it is given, but cannot say which part they were meant for.
    """
    try:
        yield
    except NeuralseqError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        options = {key: value for key, value in part.items() if isinstance(value, str | int | float)}
        raise ConfigError(f"cannot build {options}: {str(error).splitlines()[0]}") from error
