"""How far tagging is from the rate at which this machine multiplies matrices."""

from collections.abc import Iterator
from functools import partial
from statistics import fmean, median

import torch

import neuralseq
from neuralseq.errors import ConfigError
from neuralseq.model import Description

from .bench import Bench
from .results import Comparison
from .tagging import WORK, Rows, cold_turn, load_ours, unseen_text

_SIDE = 1024


def tagging(bench: Bench) -> Iterator[Comparison]:
    rows = unseen_text()
    tokens = sum(map(len, rows))
    plain, unshared = operations(neuralseq.load(bench.tagger).description, rows)
    left, right, product = torch.randn(3, _SIDE, _SIDE, device=bench.device)
    multiply = partial(torch.mm, left, right, out=product)
    multiply()
    turns = cold_turn(bench, partial(load_ours, bench)), partial(bench.seconds, multiply, 0.2)
    ours, products = bench.take_turns(*turns, rounds=5)
    rates = [2 * _SIDE**3 / seconds for seconds in products]
    note = (
        "A limit is the speed of a tagger that did nothing but its matrix products, at the machine's float32 "
        f"rate for squares of side {_SIDE}. The plain network does {plain:,.0f} operations a token. Of "
        f"these, {unshared:,} cannot be shared between occurrences of a word: the recurrence and the "
        "emissions."
    )
    threads = f"{bench.threads} thread{'s' * (bench.threads > 1)}" if bench.device == "cpu" else "the GPU"
    achieved = tokens / median(ours) / median(rates)
    note += (
        f"\nOn {threads} the machine multiplies at {median(rates) / 1e9:,.0f} GFLOP/s. Tagging reaches "
        f"{plain * achieved:.0%} of the plain network's limit, and {unshared * achieved:.0%} of the other."
    )
    for name, count in (("the plain network", plain), ("what cannot be shared", unshared)):
        least = [tokens * count / rate for rate in rates]
        yield Comparison(WORK, f"The limit for {name}", ours, least, tokens, note=note)


def operations(description: Description, rows: Rows) -> tuple[float, int]:
    """Multiplications and additions a token in matrix products: all, and those that depend on context."""
    encoder, embedders = description["encoder"], {part["name"]: part for part in description["embedders"]}
    if (encoder["name"], encoder.get("layers"), set(embedders)) != (
        "bilstm",
        1,
        {"word", "char_cnn", "affix"},
    ):
        raise ConfigError("the limit is worked out only for the parts of the default tagger")
    cnn, hidden = embedders["char_cnn"], encoder["size"]
    # A word is spelt between two marks.
    windows = fmean(max(1, len(token) + 2 - cnn["width"] + 1) for tokens in rows for token in tokens)
    characters = windows * cnn["width"] * cnn["character_size"] * cnn["size"]
    gates = 2 * 4 * hidden  # Two directions of four.
    projection = sum(part["size"] for part in embedders.values()) * gates
    in_context = hidden * gates + 2 * hidden * len(description["heads"][0]["tags"])
    return 2 * (characters + projection + in_context), 2 * in_context
