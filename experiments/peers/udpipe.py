"""The UDPipe 1 baseline: its dependency parser, with gold UPOS tags and its default sizes."""

from pathlib import Path

from ufal import udpipe

from neuralseq import Sentence
from neuralseq.corpus.sentence import DEPENDENCIES
from neuralseq.errors import ModelError
from neuralseq.evaluation.scorer import score
from neuralseq.files import atomic_write


def train(corpus: list[Sentence], path: Path, iterations: int = 10) -> None:
    """Train UDPipe's parser on the corpus for `iterations` epochs, and write the model to `path`."""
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
    """Load a UDPipe 1 model, or raise a `ModelError` if the file is not one."""
    if (model := udpipe.Model.load(str(path))) is None:
        raise ModelError(f"{path} is not a UDPipe 1 model")
    return model


def parse(model: udpipe.Model, sentences: list[udpipe.Sentence], beam: int) -> list[udpipe.Sentence]:
    """Parse UDPipe sentences in place with the given beam width, and return them."""
    options = f"beam_search={beam}"
    for sentence in sentences:
        model.parse(sentence, options)
    return sentences


def predict(model: udpipe.Model, sentences: list[Sentence], beam: int) -> list[Sentence]:
    """Parse neuralseq sentences with the given beam width, and return new sentences with the trees."""
    return list(map(_from_udpipe, parse(model, [for_udpipe(unparsed(s)) for s in sentences], beam)))


def unparsed(sentence: Sentence) -> Sentence:
    """Return a copy of the sentence with only its tokens and UPOS tags."""
    return Sentence(sentence.tokens, {"upos": sentence.tags["upos"]})


def las(predicted: list[Sentence], gold: list[Sentence]) -> float:
    """Return the labelled attachment score, as a percentage."""
    return score(gold, predicted, target=DEPENDENCIES)["score"]


def for_udpipe(sentence: Sentence) -> udpipe.Sentence:
    """Convert a sentence to UDPipe's type, with its UPOS tags and its dependency tree if it has one."""
    converted = udpipe.Sentence()
    for token, tag in zip(sentence.tokens, sentence.tags["upos"], strict=True):
        converted.addWord(token).upostag = tag
    for number, arc in enumerate(zip(sentence.heads or (), sentence.relations or (), strict=True), start=1):
        converted.setHead(number, *arc)
    return converted


def _from_udpipe(sentence: udpipe.Sentence) -> Sentence:
    """Convert a parsed UDPipe sentence to a `Sentence`."""
    words = list(sentence.words)[1:]  # UDPipe's word 0 is the artificial root.
    return Sentence(
        [w.form for w in words], heads=[w.head for w in words], relations=[w.deprel for w in words]
    )
