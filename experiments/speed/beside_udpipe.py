"""The greedy transition parser beside UDPipe 1, both with gold UPOS."""

from collections.abc import Iterator
from functools import partial

import neuralseq

from ..peers import udpipe
from .bench import Bench, corpus
from .results import Comparison

_DEV, _TEST = "ud_english_ewt/dev.conllu", "ud_english_ewt/test.conllu"


def parsing(bench: Bench) -> Iterator[Comparison]:
    path, gold = bench.model("udpipe", partial(udpipe.train, corpus(_DEV), iterations=1)), corpus(_TEST)
    peer = udpipe.load(path)  # It remembers nothing of a text, so one serves every round.
    inputs = list(map(udpipe.unparsed, gold))
    parse = partial(udpipe.parse, peer, beam=1)
    load = partial(neuralseq.load, bench.parser, beam=1)

    load().predict(corpus(_DEV)[:200])
    parse([udpipe.for_udpipe(sentence) for sentence in corpus(_DEV)[:200]])
    ours, theirs = bench.take_turns(
        lambda: bench.seconds(partial(load().predict, inputs)),
        lambda: bench.seconds(partial(parse, [udpipe.for_udpipe(sentence) for sentence in inputs])),
        rounds=5,
    )
    note = (
        "Parsing is of the EWT test file with gold UPOS, with our model loaded afresh in every round. UDPipe "
        f"can use only one thread. Our LAS is {udpipe.las(load().predict(inputs), gold):.2f}"
    )
    if bench.given["udpipe"]:
        note += f", and UDPipe's {udpipe.las(udpipe.predict(peer, gold, beam=1), gold):.2f}."
    else:
        note += (
            ". UDPipe has its default sizes, but was trained for one iteration on the dev file, so only its "
            "speed counts."
        )
    work = "Parsing with greedy `chen_manning`"
    yield Comparison(work, "UDPipe 1, beam 1", ours, theirs, sum(map(len, gold)), least_ratio=2, note=note)
