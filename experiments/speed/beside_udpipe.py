"""The greedy transition parser beside UDPipe 1, both with gold UPOS."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ufal import udpipe

import neuralseq
from neuralseq import Sentence
from neuralseq.corpus.sentence import DEPENDENCIES
from neuralseq.errors import ModelError
from neuralseq.evaluation.scorer import score
from neuralseq.files import atomic

from .bench import Bench, corpus
from .results import Comparison

_DEV, _TEST = "ud_english_ewt/dev.conllu", "ud_english_ewt/test.conllu"


def parsing(bench: Bench) -> Iterator[Comparison]:
    path, gold = bench.model("udpipe", _train), corpus(_TEST)
    peer = udpipe.Model.load(str(path))  # It remembers nothing of a text, so one serves every round.
    if peer is None:
        raise ModelError(f"{path} is not a UDPipe 1 model")
    inputs = [Sentence(sentence.tokens, {"upos": sentence.tags["upos"]}) for sentence in gold]
    load = partial(neuralseq.load, bench.parser, beam=1)

    def parse(sentences: list[udpipe.Sentence]) -> list[udpipe.Sentence]:
        for sentence in sentences:
            peer.parse(sentence, "beam_search=1")
        return sentences

    load().predict(corpus(_DEV)[:200])
    parse([_for_udpipe(sentence) for sentence in corpus(_DEV)[:200]])
    ours, theirs = bench.take_turns(
        lambda: bench.seconds(partial(load().predict, inputs)),
        lambda: bench.seconds(partial(parse, [_for_udpipe(sentence) for sentence in inputs])),
        rounds=5,
    )
    note = (
        "Parsing is of the EWT test file with gold UPOS, with our model loaded afresh in every round. UDPipe "
        f"can use only one thread. Our LAS is {_las(load().predict(inputs), gold):.2f}"
    )
    if bench.given["udpipe"]:
        parsed = [_from_udpipe(sentence) for sentence in parse([_for_udpipe(s) for s in inputs])]
        note += f", and UDPipe's {_las(parsed, gold):.2f}."
    else:
        note += (
            ". UDPipe has its default sizes, but was trained for one iteration on the dev file, so only its "
            "speed counts."
        )
    work = "Parsing with greedy `chen_manning`"
    yield Comparison(work, "UDPipe 1, beam 1", ours, theirs, sum(map(len, gold)), least_ratio=2, note=note)


def _las(predicted: list[Sentence], gold: list[Sentence]) -> float:
    return score(predicted, gold, [DEPENDENCIES])["score"]


def _train(path: Path) -> None:
    sentences = udpipe.Sentences()
    for sentence in corpus(_DEV):
        sentences.push_back(_for_udpipe(sentence))
    options, error = "iterations=1;embedding_feats=0;use_gold_tags=1", udpipe.ProcessingError()
    trained = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), "none", "none", options, error
    )
    if error.occurred():
        raise ModelError(f"UDPipe could not train: {error.message}")
    with atomic(path) as scratch:
        scratch.write_bytes(trained)


def _for_udpipe(sentence: Sentence) -> udpipe.Sentence:
    converted = udpipe.Sentence()
    for token, tag in zip(sentence.tokens, sentence.tags["upos"], strict=True):
        converted.addWord(token).upostag = tag
    for number, arc in enumerate(zip(sentence.heads or (), sentence.relations or (), strict=True), start=1):
        converted.setHead(number, *arc)
    return converted


def _from_udpipe(sentence: udpipe.Sentence) -> Sentence:
    words = list(sentence.words)[1:]  # The first is the root.
    return Sentence(
        [w.form for w in words], heads=[w.head for w in words], relations=[w.deprel for w in words]
    )
