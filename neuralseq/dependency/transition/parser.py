"""The transition-based parser."""

from collections.abc import Sequence
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.dependencies import is_projective
from neuralseq.corpus.sentence import Sentence
from neuralseq.dependency.head import ParserHead, gold_heads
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
from neuralseq.dependency.transition.search import Layers, parse, search
from neuralseq.errors import ConfigError
from neuralseq.nn.batch import Tensors
from neuralseq.options import at_least, call_checked
from neuralseq.registry import register


class Derivation(NamedTuple):
    """A sequence of actions on one sentence, and the state before each."""

    actions: np.ndarray  # [steps]
    features: np.ndarray  # [steps, 30]
    legal: np.ndarray  # [steps, kinds]


@register("chen_manning")
class ChenManning(ParserHead):
    """Arc-standard parsing with a feed-forward scorer (Chen and Manning 2014).

    Args:
        swap: Whether there is a swap action, which non-projective trees need.
        beam: How many sequences of actions are kept at each step; 1 is greedy.
        global_training: Whether to add the loss of Andor et al. (2016), which normalises over whole
            sequences in the beam and updates early, at the step where the gold one falls off it.
        scorer: The settings of the `StateScorer`.
    """

    decoding_options = ("beam",)
    batch_tokens = 65_536  # The more, the more words share their products.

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
        **scorer: Any,
    ) -> None:
        super().__init__(layer, inner_relations, root_relations)
        self.beam = at_least(1, "a beam", beam)
        self.global_training = global_training
        moves = [(SHIFT, 0), (SWAP, 0)] if swap else [(SHIFT, 0)]
        moves += product((LEFT_ARC, RIGHT_ARC), range(self.relations.first_root))
        moves += [(ROOT_ARC, label) for label in range(self.relations.first_root, len(self.relations))]
        self.moves = np.array(moves, np.int64)  # [actions, (kind, label)]
        self._actions = {move: action for action, move in enumerate(moves)}
        sizes = {"input_size": input_size, "relations": len(self.relations), "actions": len(moves)}
        self.scorer = call_checked(StateScorer, "chen_manning", {**scorer, **sizes})

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        if options["global_training"] and options["beam"] == 1:
            raise ConfigError("global training needs a beam; add parser.beam=8")
        arguments = super().survey(corpus, **options)
        return {**arguments, "swap": not all(is_projective(sentence.heads or []) for sentence in corpus)}

    def example(self, sentence: Sentence) -> Derivation:
        labels = [0, *self.relation_numbers(sentence)]
        actions = [self._actions[kind, labels[word]] for kind, word in oracle(gold_heads(sentence))]
        return self._follow(len(sentence), np.array(actions, np.int64))

    def collate(self, examples: Sequence[Derivation]) -> Tensors:
        lengths = [int((self.moves[derivation.actions, 0] >= LEFT_ARC).sum()) for derivation in examples]
        return _join(examples, np.cumsum([0, *lengths[:-1]]))

    def loss(self, states: Tensor, mask: Tensor, gold: Tensors) -> Tensor:
        products = self.scorer.products(states[mask])
        legal = gold["legal"][:, self.moves[:, 0]]
        scores = self.scorer(products, gold["features"]).masked_fill(~legal, -torch.inf)
        loss = torch.nn.functional.cross_entropy(scores, gold["actions"], reduction="sum")
        # The local loss settles how a state's actions compare, and leaves their common level to the global.
        return loss + self.global_loss(products, mask, gold) if self.global_training else loss

    def global_loss(self, products: tuple[Tensor, Tensor], mask: Tensor, gold: Tensors) -> Tensor:
        """The negative log-probability of each gold sequence, or of its start, among the beam."""
        layers, lengths = self.scorer.for_search(products, self.moves), mask.sum(1).tolist()
        truths = np.split(gold["actions"].numpy(force=True), gold["steps"].cumsum(0).tolist()[:-1])
        derivations, offsets, places = [], [], []
        for row, (start, end) in enumerate(pairwise(accumulate(lengths, initial=0))):
            for rank, derivation in enumerate(self._gold_and_rivals(layers, start, end, truths[row])):
                derivations.append(derivation)
                offsets.append(start)
                places.append(row * (self.beam + 1) + rank)
        joined = _join(derivations, np.array(offsets))
        joined = {name: tensor.to(mask.device) for name, tensor in joined.items()}
        # Without dropout, so that these are the scores that the search went by.
        scores = self.scorer(products, joined["features"], dropout=False)
        scores = scores.gather(1, joined["actions"][:, None])
        place = torch.tensor(places, device=mask.device)
        totals = scores.new_full((len(lengths) * (self.beam + 1),), -torch.inf).index_fill(0, place, 0.0)
        totals = totals.index_add(0, place.repeat_interleave(joined["steps"]), scores[:, 0])
        return -totals.view(len(lengths), -1).log_softmax(1)[:, 0].sum()

    def annotate(self, states: Tensor, mask: Tensor, sentences: Sequence[Sentence]) -> None:
        vectors, rows = _distinct(states[mask])
        layers = self.scorer.for_search(self.scorer.products(vectors), self.moves)
        lengths = mask.sum(1).tolist()
        found = parse(layers, rows + ROOT + 1, np.array(lengths), self.beam, not self.global_training)
        heads, labels, chances = (column.tolist() for column in found)
        for sentence, (start, end) in zip(sentences, pairwise(accumulate(lengths, initial=0)), strict=True):
            self.write(sentence, heads[start:end], labels[start:end], chances[start:end])

    def _gold_and_rivals(self, layers: Layers, start: int, end: int, gold: np.ndarray) -> list[Derivation]:
        """For the batch's words `start` to `end`: the gold actions, then the beam's others, at the update."""
        beam, _ = search(layers, _rows(np.arange(start, end)), self.beam, False, gold)
        gold = np.pad(gold, (0, beam.shape[1]), constant_values=-1)[: beam.shape[1]]
        agrees = beam == gold
        shared = int(agrees.all(0).argmin())  # Steps that all have in common cancel out.
        whole = (
            self._follow(end - start, actions[actions >= 0]) for actions in [gold, *beam[~agrees.all(1)]]
        )
        return [Derivation(*(part[shared:] for part in derivation)) for derivation in whole]

    def _follow(self, length: int, actions: np.ndarray) -> Derivation:
        features, legal, _, _ = replay(length, self.moves[actions])
        return Derivation(actions, features.astype(np.int32), legal)


def _rows(words: np.ndarray) -> np.ndarray:
    """Each token's row in the table of products, given the numbers of the words' vectors."""
    return np.concatenate([(NONE, ROOT), words + ROOT + 1])


def _join(derivations: Sequence[Derivation], offsets: np.ndarray) -> Tensors:
    """The derivations end to end, their words renumbered to follow `offsets` earlier words of the batch."""
    actions, features, legal = (np.concatenate(parts) for parts in zip(*derivations, strict=True))
    steps = np.array([len(derivation.actions) for derivation in derivations])
    features = features.astype(np.int64)
    tokens = features[:, :TOKEN_FEATURES]
    tokens += (tokens > ROOT) * np.repeat(offsets, steps)[:, None]
    arrays = {"actions": actions, "features": features, "legal": legal, "steps": steps}
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


def _distinct(vectors: Tensor) -> tuple[Tensor, np.ndarray]:
    """The distinct vectors and each one's number. With no encoder, a word that recurs is multiplied once."""
    bits = vectors.float().cpu().view(torch.int32).long()
    # Sorting 64-bit hashes of the vectors is several times as fast as sorting the vectors.
    factors = np.random.default_rng(0).integers(2**62, size=bits.shape[1]) | 1
    _, first, numbers = np.unique(bits.numpy() @ factors, return_index=True, return_inverse=True)
    return vectors[first], numbers
