"""The network head of the transition-based parser: its training examples, its losses and its predictions."""

from collections.abc import Sequence
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import token_indices, tokens_at, upload
from neuralseq.corpus.dependencies import is_projective
from neuralseq.corpus.sentence import Sentence
from neuralseq.dependency.head import DependencyParser, Parses, gold_heads
from neuralseq.dependency.transition.arc_standard import (
    LEFT_ARC,
    NONE,
    RIGHT_ARC,
    ROOT,
    ROOT_ARC,
    SHIFT,
    SWAP,
    TOKEN_FEATURES,
    replay,
)
from neuralseq.dependency.transition.oracle import oracle
from neuralseq.dependency.transition.scorer import StateScorer
from neuralseq.dependency.transition.search import ScorerArrays, parse, score_actions_plainly, search
from neuralseq.errors import ConfigError
from neuralseq.jit import kernel_or_source
from neuralseq.nn.batch import Tensors
from neuralseq.nn.vocabulary import Rows, label_rows
from neuralseq.options import at_least, call_checked
from neuralseq.registry import register

_STEPS_PER_WORD = 1000  # About how many steps Python interprets for each word of each hypothesis.
_FEW_WORDS = 200  # Among fewer words than this, finding the repeated ones saves no time.


class Derivation(NamedTuple):
    """A sequence of actions on one sentence, with the features of the parser state before each action."""

    actions: np.ndarray  # [steps], rows of the parser's `action_table`.
    features: np.ndarray  # [steps, 30], see `arc_standard.find_features`.
    legal: np.ndarray  # [steps, kinds], whether each kind of action is legal.


@register("chen_manning")
class ChenManning(DependencyParser):
    """A network head for arc-standard parsing with a feed-forward scorer (Chen and Manning 2014).

    Args:
        input_size: The size of the encoder's output vectors.
        layer: The name of the annotation layer that is predicted.
        inner_relations: The relations that an arc between two words may have.
        root_relations: The relations that the arc from the root may have.
        swap: Whether there is a swap action, which non-projective trees need.
        beam: How many sequences of actions are kept at each step; 1 is greedy.
        global_training: Whether to add the loss of Andor et al. (2016), which normalises over the whole
            sequences in the beam. It updates early, at the step where the gold sequence falls off the beam.
        temperature: Calibrates the confidences; see `DependencyParser`.
        **scorer: The settings of the `StateScorer`.
    """

    decoding_options = ("beam", "temperature")

    def __init__(
        self,
        *,
        input_size: int,
        layer: str,
        inner_relations: list[str],
        root_relations: list[str],
        swap: bool,
        beam: int,
        global_training: bool,
        temperature: float = 1.0,
        **scorer: Any,
    ) -> None:
        super().__init__(layer, inner_relations, root_relations, temperature)
        self.beam = at_least(1, "a beam", beam)
        self.global_training = global_training
        actions = [(SHIFT, 0), (SWAP, 0)] if swap else [(SHIFT, 0)]
        actions += product((LEFT_ARC, RIGHT_ARC), range(self.relations.first_root))
        actions += [(ROOT_ARC, number) for number in range(self.relations.first_root, len(self.relations))]
        self.action_table = np.array(actions, np.int64)  # [actions, 2], the kind and the relation of each.
        self._action_numbers = {action: number for number, action in enumerate(actions)}
        sizes = {"input_size": input_size, "relations": len(self.relations), "actions": len(actions)}
        self.scorer = call_checked(StateScorer, "chen_manning", {**scorer, **sizes})

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Return `options` with the relations in `corpus`, and `swap` if it has a non-projective tree."""
        if options.get("global_training") and options.get("beam") == 1:
            raise ConfigError("global training needs a beam; add parser.beam=8")
        return super().survey(corpus, **options) | {"swap": _needs_swap(corpus)}

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        return super().grown(corpus, arguments) | {"swap": arguments["swap"] or _needs_swap(corpus)}

    def named_rows(self) -> dict[str, Rows]:
        relations = self.relations.keys
        actions = [(kind, relations[number]) for kind, number in self._action_numbers]
        return {"scorer.relations": Rows(relations), **label_rows("scorer.output", actions)}

    def example(self, sentence: Sentence) -> Derivation:
        """Return the oracle's actions for the sentence's gold tree, with the features of each state."""
        relations = [0, *self.relation_numbers(sentence)]
        actions = [self._action_numbers[kind, relations[word]] for kind, word in oracle(gold_heads(sentence))]
        return self._replay(len(sentence), np.array(actions, np.int64))

    def collate(self, examples: Sequence[Derivation]) -> Tensors:
        """Concatenate the derivations of a batch; see `_concatenate`. `words` are its `token_indices`."""
        # A sentence has as many words as arcs.
        lengths = [int((self.action_table[example.actions, 0] >= LEFT_ARC).sum()) for example in examples]
        return _concatenate(examples, np.cumsum([0, *lengths[:-1]])) | {"words": token_indices(lengths)}

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        """Return the summed cross-entropy of the oracle's actions, plus `global_loss` in global training."""
        products = self.scorer.products(tokens_at(states, gold["words"]))
        legal = gold["legal"][:, upload(torch.from_numpy(self.action_table[:, 0]).long(), mask.device)]
        scores = self.scorer(products, gold["features"]).masked_fill(~legal, -torch.inf)
        loss = torch.nn.functional.cross_entropy(scores, gold["actions"], reduction="sum")
        # The local loss trains only the differences between the scores of one state. Their common offset is
        # left to the global loss.
        return loss + self.global_loss(products, mask, gold) if self.global_training else loss

    def global_loss(self, products: tuple[Tensor, Tensor], mask: Tensor, gold: Tensors) -> Tensor:
        """Return the negative log-probability of each gold sequence within its beam, summed over the batch.

        If a gold sequence falls off the beam, only the actions up to that step are compared (early update).

        Args:
            products: The result of `StateScorer.products` for all the words of the batch.
            mask: [batch, time], true for words and false for padding.
            gold: The oracle's derivations, from `collate`.
        """
        arrays, lengths = self.scorer.for_search(products, self.action_table), mask.sum(1).tolist()
        oracles = np.split(gold["actions"].numpy(force=True), gold["steps"].cumsum(0).tolist()[:-1])
        derivations, offsets, slots = [], [], []
        for row, (start, end) in enumerate(pairwise(accumulate(lengths, initial=0))):
            for rank, derivation in enumerate(self._candidates(arrays, start, end, oracles[row])):
                derivations.append(derivation)
                offsets.append(start)
                slots.append(row * (self.beam + 1) + rank)
        joined = _concatenate(derivations, np.array(offsets))
        joined = {name: upload(tensor, mask.device) for name, tensor in joined.items()}
        # Dropout is off, so that these scores equal those that the search used.
        scores = self.scorer(products, joined["features"], dropout=False)
        scores = scores.gather(1, joined["actions"][:, None])
        # Each sentence has beam + 1 slots, the gold sequence in the first. Unused slots get no probability.
        slot = upload(torch.tensor(slots), mask.device)
        totals = scores.new_full((len(lengths) * (self.beam + 1),), -torch.inf).index_fill(0, slot, 0.0)
        owners = slot.repeat_interleave(joined["steps"], output_size=len(scores))
        totals = totals.index_add(0, owners, scores[:, 0])
        return -totals.view(len(lengths), -1).log_softmax(1)[:, 0].sum()

    def parse(self, states: Tensor, mask: Tensor) -> Parses:
        vectors, rows = _distinct_vectors(states[mask])
        arrays = self.scorer.for_search(self.scorer.products(vectors), self.action_table)
        lengths = mask.sum(1).tolist()
        steps = _STEPS_PER_WORD * self.beam * len(rows)
        run = kernel_or_source(parse, len(rows), steps, _score_actions=score_actions_plainly)
        return Parses(*run(arrays, rows + ROOT + 1, np.array(lengths), self.beam, not self.global_training))

    def _candidates(self, arrays: ScorerArrays, start: int, end: int, gold: np.ndarray) -> list[Derivation]:
        """Search one sentence, and return the derivations to compare: the gold one, then the beam's others.

        They end where the gold sequence falls off the beam, and lack the first steps that all of them share.

        Args:
            arrays: The scorer's weights, with the products for the whole batch.
            start: The index of the sentence's first word among the words of the batch.
            end: The index after its last word.
            gold: [steps], the oracle's actions.
        """
        rows = np.concatenate([(NONE, ROOT), np.arange(start, end) + ROOT + 1])
        beam, _ = search(arrays, rows, self.beam, False, gold)
        gold = np.pad(gold, (0, beam.shape[1]), constant_values=-1)[: beam.shape[1]]
        agrees = beam == gold
        shared = int(agrees.all(0).argmin())  # The steps that all sequences share cancel out in the loss.
        sequences = [gold, *beam[~agrees.all(1)]]
        whole = (self._replay(end - start, actions[actions >= 0]) for actions in sequences)
        return [Derivation(*(part[shared:] for part in derivation)) for derivation in whole]

    def _replay(self, length: int, actions: np.ndarray) -> Derivation:
        """Return the derivation that `actions` [steps] make on a sentence of `length` words."""
        features, legal, _, _ = replay(length, self.action_table[actions])
        return Derivation(actions, features.astype(np.int32), legal)


def _needs_swap(corpus: Sequence[Sentence]) -> bool:
    """Return whether `corpus` has a non-projective tree, which cannot be built without the swap action."""
    return not all(is_projective(gold_heads(sentence)) for sentence in corpus)


def _concatenate(derivations: Sequence[Derivation], offsets: np.ndarray) -> Tensors:
    """Concatenate derivations into tensors, renumbering their token features to count through the batch.

    Args:
        derivations: Derivations whose words are numbered within their own sentences.
        offsets: [derivations], how many words of the batch come before each derivation's sentence.

    Returns:
        The `actions`, `features` and `legal` of all steps, and the number of `steps` in each derivation.
    """
    actions, features, legal = (np.concatenate(parts) for parts in zip(*derivations, strict=True))
    steps = np.array([len(derivation.actions) for derivation in derivations])
    features = features.astype(np.int64)
    tokens = features[:, :TOKEN_FEATURES]
    tokens += (tokens > ROOT) * np.repeat(offsets, steps)[:, None]
    arrays = {"actions": actions, "features": features, "legal": legal, "steps": steps}
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


def _distinct_vectors(vectors: Tensor) -> tuple[Tensor, np.ndarray]:
    """Return the distinct rows of `vectors` [words, size], and each word's index among them [words].

    With no encoder, a repeated word has the same vector each time, so its products are computed only once.
    """
    if len(vectors) < _FEW_WORDS:
        return vectors, np.arange(len(vectors))
    bits = vectors.float().cpu().view(torch.int32).long()
    # Sorting 64-bit hashes of the vectors is several times as fast as sorting the vectors.
    factors = np.random.default_rng(0).integers(2**62, size=bits.shape[1]) | 1
    _, first, numbers = np.unique(bits.numpy() @ factors, return_index=True, return_inverse=True)
    return vectors[first], numbers
