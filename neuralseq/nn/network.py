"""`Network`, the model that joins embedders, an encoder and heads."""

import os
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from threading import Lock
from typing import TYPE_CHECKING, Any, Self, cast

import torch
from torch import Tensor, nn

from neuralseq.batching import batches_to_share, length_mask, nonempty_batches, subsample
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.jit import start_kernels, use_kernels
from neuralseq.model import Description, Model
from neuralseq.nn.batch import Batch, Text
from neuralseq.nn.dropout import Dropout, VectorDropout
from neuralseq.nn.head_input import HeadInput, build_heads, survey_heads
from neuralseq.nn.parts import (
    Embedder,
    Encoded,
    Encoder,
    Head,
    P,
    Part,
    build_part,
    forward_hooks,
    is_built_in,
    survey_part,
    without_tensors,
)
from neuralseq.registry import lookup, register
from neuralseq.sharing import one_core, share
from neuralseq.tokenizer.splitter import Splitter

if TYPE_CHECKING:
    from neuralseq.nn.fast_inference.encoding import FastEncoding

_CALIBRATION_TOKENS = 60_000  # Larger held-out data is subsampled to about this size.

_Job = tuple[list[int], Callable[[], tuple[Tensor, Tensor]]]
"""The indices of a batch's sentences, and a function that returns their states and their mask."""

# This guards the switch between training and evaluation mode. A forked process must not inherit it locked.
_mode_lock = Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_mode_lock.acquire, after_in_parent=_mode_lock.release, after_in_child=_mode_lock.release
    )


@register("network")
class Network(nn.Module, Model):
    """A neural model: it concatenates the embedders' vectors, encodes them, and gives them to every head.

    A head may also see the predictions of other heads, and have an encoder of its own: see `head_input.py`.

    Use `for_corpus` to make an untrained network, and `restore` to make a saved one again.

    Args:
        description: The descriptions of the parts, the dropout rates and the training vocabulary, as
            `for_corpus` assembles them.

    Attributes:
        hints: The layers of gold spans that training batches must keep. See `Embedder.hints`.
        detects_errors: Whether every head is an error detector. See `Head.detects_errors`.
        fixable: The layers whose heads obey `Sentence.fixed`. See `Head.keeps_fixed_tags`.
    """

    _fast: "FastEncoding | None" = None
    _predictions = 0  # The number of calls under way that have interrupted training mode.

    def __init__(self, description: Description) -> None:
        super().__init__()
        self.embedders = _submodules([build_part(Embedder, part) for part in description["embedders"]])
        width = sum(embedder.output_size for embedder in self.embedders)
        self.encoder = build_part(Encoder, description["encoder"], input_size=width)
        width = self.encoder.output_size
        heads, inputs = build_heads(description["heads"], width, description["output_dropout"])
        self.heads = _submodules(heads)
        by_index = nn.ModuleDict({str(index): module for index, module in inputs.items()})
        self.head_inputs = cast(Mapping[str, HeadInput], by_index)
        self.embedder_dropout = VectorDropout(description["embedder_dropout"])
        self.input_dropout = Dropout(description["input_dropout"])
        self.output_dropout = Dropout(description["output_dropout"])

        self.description = _without_tensors(description)
        self.targets = tuple(head.layer for head in self.heads)
        self.fixable = tuple(head.layer for head in self.heads if head.keeps_fixed_tags)
        self.detects_errors = all(head.detects_errors for head in self.heads)
        self.hints = tuple(layer for embedder in self.embedders for layer in embedder.hints)
        self.features = tuple(layer for embedder in self.embedders for layer in embedder.features)

    @classmethod
    def for_corpus(
        cls,
        corpus: Sequence[Sentence],
        *,
        embedders: Sequence[Description],
        encoder: Description,
        heads: Sequence[Description],
        embedder_dropout: float,
        input_dropout: float,
        output_dropout: float,
    ) -> Self:
        """Return an untrained network whose parts have built their vocabularies and labels from `corpus`.

        Args:
            corpus: The training sentences.
            embedders: The registered `name` and the settings of each embedder. There must be at least one.
            encoder: The registered `name` and the settings of the encoder.
            heads: The registered `name`, the target `layer` and the settings of each head.
            embedder_dropout: The probability of dropping one embedder's whole vector for a token.
            input_dropout: The dropout rate of the encoder's input.
            output_dropout: The dropout rate of the encoder's output.
        """
        if not embedders:
            raise ConfigError("a network needs at least one embedder")
        return cls(
            {
                "name": "network",
                "embedder_dropout": embedder_dropout,
                "input_dropout": input_dropout,
                "output_dropout": output_dropout,
                "encoder": survey_part(Encoder, encoder, corpus),
                "heads": survey_heads(heads, corpus),
                "embedders": [survey_part(Embedder, part, corpus) for part in embedders],
                "vocabulary": sorted({token for sentence in corpus for token in sentence.tokens}),
            }
        )

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        # The constructor draws initial weights, which must not change the caller's random state.
        with torch.random.fork_rng(devices=[]):
            network = cls(description)
        network.load_state_dict(weights)
        return network.eval()

    @classmethod
    def with_decoding(cls, description: Description, options: Mapping[str, Any]) -> Description:
        """Return `description` with each decoding option in `options` set on every head that takes it."""
        heads, unused = [], dict(options)
        for head in description["heads"]:
            names = [name for name in lookup(Head, head["name"]).decoding_options if name in options]
            heads.append(head | {name: unused.pop(name, options[name]) for name in names})
        return super().with_decoding(description | {"heads": heads}, unused)

    @property
    def device(self) -> torch.device:
        """The device that holds the network's parameters."""
        return next(self.parameters()).device

    @property
    def parts(self) -> list[Part]:
        """The embedders, the encoder, the heads and the heads' own inputs, in that order."""
        return [*self.embedders, self.encoder, *self.heads, *self.head_inputs.values()]

    def train(self, mode: bool = True) -> Self:
        """Set the mode, and drop the fast path's copy of the weights: fused optimizers change them unseen."""
        self._fast = None
        return super().train(mode)

    def load_state_dict(self, *args: Any, **kwargs: Any) -> Any:
        """Load weights as any torch module does, and drop the fast path's copy of the old ones."""
        self._fast = None
        return super().load_state_dict(*args, **kwargs)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to copy or pickle, which leaves out the fast path's caches."""
        return super().__getstate__() | {"_fast": None}

    def weights(self) -> dict[str, Tensor]:
        return self.state_dict()

    @property
    def vocabulary(self) -> Container[str]:
        return frozenset(self.description["vocabulary"])

    @cached_property
    def splitter(self) -> Splitter:
        """The tokenizer for raw text. It uses rules, unless the model carries a trained segmenter."""
        special = (head._splitter_class for head in self.heads if head._splitter_class is not Splitter)
        return next(special, Splitter)(self.vocabulary)

    def batch(self, sentences: Sequence[Sentence], examples: Sequence[Sequence[Any]] = ()) -> Batch:
        """Convert sentences to a `Batch` of tensors on the CPU.

        Args:
            sentences: The sentences, none of which may be empty.
            examples: In training, the result of `Head.example` for each sentence and each head.
        """
        text = Text.of(sentences)
        return Batch(
            sentences,
            mask=length_mask([len(sentence) for sentence in sentences]),
            inputs=[embedder.encode(text) for embedder in self.embedders],
            gold=[
                head.collate([row[i] for row in examples]) for i, head in enumerate(self.heads) if examples
            ],
            host_inputs=[embedder._host_inputs for embedder in self.embedders],
        )

    def forward(self, batch: Batch) -> Tensor:
        """Embed and encode `batch`, and return each token's state, [batch, time, encoder.output_size]."""
        if torch.is_grad_enabled():
            self._fast = None  # The weights may be about to change.
        return self.output_dropout(self.encoder(self.input_dropout(self._embed(batch)), batch.mask))

    def _embed(self, batch: Batch) -> Tensor:
        """Return the embedders' vectors for `batch`, concatenated to [batch, time, size]."""
        vectors = [embedder(**inputs) for embedder, inputs in zip(self.embedders, batch.inputs, strict=True)]
        return torch.cat([self.embedder_dropout(vector) for vector in vectors], dim=2)

    def states_by_head(
        self, states: Tensor, mask: Tensor, fast: "FastEncoding | None" = None
    ) -> list[Tensor]:
        """Return the input of each head, from the encoder's `states` [batch, time, size] and their `mask`.

        In prediction, `fast` runs the heads' own encoders.
        """
        seen = {layer for head_input in self.head_inputs.values() for layer in head_input.sees}
        inputs, probabilities = [], dict[str, Tensor]()
        for index, head in enumerate(self.heads):
            if str(index) in self.head_inputs:
                own = self.head_inputs[str(index)]
                inputs.append((partial(fast.head_input, own) if fast else own)(states, mask, probabilities))
            else:
                inputs.append(states)
            if head.layer in seen:
                with torch.no_grad():
                    probabilities[head.layer] = head.probabilities(inputs[-1], mask)
        return inputs

    def loss(self, batch: Batch) -> Tensor:
        """Return the loss of a training `batch`, summed over the heads and the sentences."""
        return torch.stack(self.losses(batch)).sum()

    def losses(self, batch: Batch) -> list[Tensor]:
        """Return each head's loss on a training `batch`, summed over the sentences."""
        inputs = self.states_by_head(self(batch), batch.mask)
        return [
            head.loss(states, batch.mask, gold)
            for head, states, gold in zip(self.heads, inputs, batch.gold, strict=True)
        ]

    @torch.no_grad()
    def annotate(self, sentences: Sequence[Sentence]) -> None:
        for sentence in sentences:
            if not sentence.tokens:
                for head in self.heads:
                    head.annotate_empty(sentence)
        with self._evaluating():
            fast = self._fast_encoding()
            count, jobs = self._jobs(sentences, fast)
            annotate = partial(self._annotate_batch, sentences, fast)
            if fast:
                share(annotate, jobs, count if count > 1 and self._is_safe_to_share() else 1)
            else:
                for job in jobs:
                    annotate(job)

    def _is_safe_to_share(self) -> bool:
        """Return whether several threads may annotate batches at once, with the same results as one."""
        # Samples are drawn from one generator, so their order must be fixed.
        samples = any(head.get("decoder") == "sample" for head in self.description["heads"])
        parts = *self.parts, *(own.encoder for own in self.head_inputs.values())
        return not samples and all(map(is_built_in, parts))

    def _annotate_batch(self, sentences: Sequence[Sentence], fast: "FastEncoding | None", job: _Job) -> None:
        """Encode those of the `sentences` that `job` names, and let every head write its layer into them."""
        group, encode = job
        batch, (states, mask) = [sentences[index] for index in group], encode()
        for head, own in zip(self.heads, self.states_by_head(states, mask, fast), strict=True):
            head.annotate(own, mask, batch)
        self.encoder.annotate(states, mask, batch)

    @torch.no_grad()
    def calibrate(self, gold: Sequence[Sentence]) -> None:
        start_kernels()  # What is fitted must not depend on how much the process has predicted before.
        gold = subsample(gold, _CALIBRATION_TOKENS)
        with self._evaluating():
            batches = [
                [Encoded(own, mask, [gold[i] for i in group]) for own in self.states_by_head(states, mask)]
                for group, states, mask in self.encode(self.normalised(self.prepare_all(gold)))
            ]
            for index, head in enumerate(self.heads):
                self.description["heads"][index].update(head.calibrate([batch[index] for batch in batches]))

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        """Switch to evaluation mode, without dropout, until the last of the overlapping calls has ended."""
        with _mode_lock:
            if interrupts := self.training or self._predictions > 0:
                self._predictions += 1
            if self.training:
                self.eval()
        try:
            yield
        finally:
            if interrupts:
                with _mode_lock:
                    self._predictions -= 1
                    if not self._predictions:
                        self.train()

    def encode(self, sentences: Sequence[Sentence]) -> Iterator[tuple[list[int], Tensor, Tensor]]:
        """Embed and encode `sentences` in batches of similar length, skipping the empty sentences.

        Yields:
            For each batch: the indices of its sentences in `sentences`, their states [batch, time, size]
            and their mask [batch, time].
        """
        for group, encode in self._jobs(sentences, self._fast_encoding())[1]:
            yield group, *encode()

    def _jobs(self, sentences: Sequence[Sentence], fast: "FastEncoding | None") -> tuple[int, Iterator[_Job]]:
        """Return the number of batches of `sentences`, and the work of encoding each."""
        tokens = min(head.batch_tokens for head in self.heads)
        lengths = [len(sentence.tokens) for sentence in sentences]
        groups = batches_to_share(lengths, tokens) if fast else list(nonempty_batches(lengths, tokens))
        prepare = fast.prepare if fast else lambda batch: partial(self._encode_plainly, batch)
        return len(groups), ((group, prepare([sentences[index] for index in group])) for group in groups)

    def _encode_plainly(self, sentences: Sequence[Sentence]) -> tuple[Tensor, Tensor]:
        """Return the states and the mask of a batch of non-empty `sentences`, by `forward`."""
        batch = self.batch(sentences).to(self.device)
        return self(batch), batch.mask

    def _fast_encoding(self) -> "FastEncoding | None":
        """Return the fast path for the current weights, or None if none applies. See `fast_inference`."""
        if self.training or torch.is_grad_enabled() or torch.is_autocast_enabled("cpu") or not use_kernels():
            return None
        if (fast := self._fast) is None or not fast.is_current:
            fast = self._fast = None
            is_plain = all(weight.is_cpu and weight.dtype == torch.float32 for weight in self.parameters())
            is_plain = is_plain and not any(forward_hooks(self.modules()))
            if is_plain and not any(embedder.sees_context for embedder in self.embedders):
                from neuralseq.nn.fast_inference.encoding import FastEncoding  # This imports Numba.

                with one_core():
                    fast = self._fast = FastEncoding(self.embedders, self.encoder, self.head_inputs.values())
        elif not all(map(is_built_in, self.embedders)):
            fast.forget_tokens()  # A user's embedder may read more than its weights.
        return fast


def _submodules(parts: list[P]) -> Sequence[P]:
    """Return `parts` as an `nn.ModuleList`, typed so that a type checker knows the class of its members."""
    return cast(Sequence[P], nn.ModuleList(parts))


def _without_tensors(description: Description) -> Description:
    """Return a network's `description` without its parts' initial weights, which leaves plain JSON data."""
    parts = {kind: list(map(without_tensors, description[kind])) for kind in ("embedders", "heads")}
    return {**description, **parts, "encoder": without_tensors(description["encoder"])}
