"""The default tagger, from token lists to labelled sentences, beside any other."""

from collections.abc import Callable
from functools import partial
from typing import Any

import neuralseq

from .bench import Bench, Turn, corpus
from .results import Comparison

Rows = list[list[str]]
Tagger = Callable[[Rows], list[Any]]

WORK = "Tagging with `bilstm_crf`"
LAYER = "tag"
TRAIN, DEV, TEST = (f"conll2003/{split}.txt" for split in ("train", "dev", "test"))
_WARMING_SENTENCES = 200


def unseen_text() -> Rows:
    return [sentence.tokens for sentence in corpus(TEST)]


def load_ours(bench: Bench) -> Tagger:
    return neuralseq.load(bench.tagger, device=bench.device).predict


def cold_turn(bench: Bench, load: Callable[[], Tagger]) -> Turn:
    """Warms the code up on other text. Each turn then loads a new model, which remembers no word."""
    load()([sentence.tokens for sentence in corpus(DEV)[:_WARMING_SENTENCES]])
    rows = unseen_text()
    return lambda: bench.seconds(partial(load(), rows))


def compare(
    bench: Bench, peer: str, load: Callable[[], Tagger], *, target: float, rounds: int, note: str
) -> Comparison:
    turns = cold_turn(bench, partial(load_ours, bench)), cold_turn(bench, load)
    ours, theirs = bench.take_turns(*turns, rounds=rounds)
    tokens = sum(map(len, unseen_text()))
    return Comparison(WORK, peer, ours, theirs, tokens, least_ratio=bench.target(target), note=note)
