"""UDPipe 1's parser, with gold UPOS and its default sizes."""

from pathlib import Path

from ufal import udpipe

from neuralseq import Sentence
from neuralseq.corpus.sentence import DEPENDENCIES
from neuralseq.errors import ModelError
from neuralseq.evaluation.scorer import score
from neuralseq.files import atomic_write


def train(corpus: list[Sentence], path: Path, iterations: int = 10) -> None:
    sentences = udpipe.Sentences()
    for sentence in corpus:
        sentences.push_back(for_udpipe(sentence))
    options, error = f"iterations={iterations};embedding_feats=0;use_gold_tags=1", udpipe.ProcessingError()
    trained = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), "none", "none", options, error
    )
    if error.occurred():
        raise ModelError(f"UDPipe could not train: {error.message}")
    with atomic_write(path) as scratch:
        scratch.write_bytes(trained)


def load(path: Path) -> udpipe.Model:
    if (model := udpipe.Model.load(str(path))) is None:
        raise ModelError(f"{path} is not a UDPipe 1 model")
    return model


def parse(model: udpipe.Model, sentences: list[udpipe.Sentence], beam: int) -> list[udpipe.Sentence]:
    options = f"beam_search={beam}"
    for sentence in sentences:
        model.parse(sentence, options)
    return sentences


def predict(model: udpipe.Model, sentences: list[Sentence], beam: int) -> list[Sentence]:
    return list(map(_from_udpipe, parse(model, [for_udpipe(unparsed(s)) for s in sentences], beam)))


def unparsed(sentence: Sentence) -> Sentence:
    return Sentence(sentence.tokens, {"upos": sentence.tags["upos"]})


def las(predicted: list[Sentence], gold: list[Sentence]) -> float:
    return score(gold, predicted, target=DEPENDENCIES)["score"]


def for_udpipe(sentence: Sentence) -> udpipe.Sentence:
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
