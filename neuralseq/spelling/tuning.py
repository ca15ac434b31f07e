"""Choosing on dev how the corrector weighs its evidence."""

from collections.abc import Container, Sequence
from dataclasses import asdict, replace
from functools import cache

from neuralseq.batching import subsample
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.spelling.corrector import NoisyChannel
from neuralseq.spelling.lattice import MERGE, SPLIT, Beliefs

_GRIDS = {
    "lm_weight": (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.4),
    "as_typed": (0.3, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 0.999),
    "new_word": (1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3),
    "merger_odds": (1.0, 10.0, 100.0, 1e3, 1e4, 1e5),
    "detector_threshold": (0.0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5),
    "detector_weight": (0.0, 0.25, 0.5, 1.0, 1.5),
}
_ROUNDS = 3
_TOKENS = 30_000


def tune(model: NoisyChannel, gold: Sequence[Sentence], given: Container[str]) -> None:
    """Search one belief at a time, but for those that were `given`, for the fewest wrong words."""
    gold = subsample(gold, _TOKENS)
    lattices = list(model.lattices(gold))
    errors = [{(s.start, s.end): s.label.casefold() for s in sentence.spans[CORRECTION]} for sentence in gold]
    wrong = [{time for edges in each for time in range(*edges)} for each in errors]

    @cache
    def gain(beliefs: Beliefs) -> int:
        total = 0
        for lattice in lattices:
            for change in lattice.changes(lattice.chain(beliefs).argmax):
                n, edges = change.sentence, (change.start, change.end)
                [made] = model.replacements(gold[n], change, [change.state])
                if errors[n].get(edges) == made.casefold():
                    total += 2 if change.state in (MERGE, SPLIT) else 1
                total -= len(set(range(*edges)) - wrong[n])
        return total

    # A list of misspellings has no right words, and would teach only that everything is wrong.
    is_text = sum(map(len, wrong)) < sum(map(len, gold)) / 2
    names = [name for name in (_GRIDS if is_text else ["lm_weight"]) if name not in given]
    names = [name for name in names if model.detector or not name.startswith("detector")]
    beliefs = model.beliefs
    for name in names * _ROUNDS:
        beliefs = max([beliefs, *(replace(beliefs, **{name: value}) for value in _GRIDS[name])], key=gain)
    model.beliefs = beliefs
    model.description.update(asdict(beliefs))
