"""The UDPipe 1 baseline, with its default sizes: its parser on gold UPOS tags, and its whole pipeline."""

from collections.abc import Iterable
from pathlib import Path

from ufal import udpipe

from neuralseq import Sentence
from neuralseq.corpus.sentence import DEPENDENCIES
from neuralseq.errors import ModelError
from neuralseq.evaluation.scorer import score
from neuralseq.files import atomic_write


def train(corpus: list[Sentence], path: Path, iterations: int = 10) -> None:
    """Train UDPipe's parser on the corpus for `iterations` epochs, and write the model to `path`."""
    parser = f"iterations={iterations};embedding_feats=0;use_gold_tags=1"
    _train(map(for_udpipe, corpus), path, "none", "none", parser)


def train_pipeline_briefly(treebank: Path, path: Path) -> None:
    """Train UDPipe's tokenizer, tagger and parser for one epoch each, on a third of a CoNLL-U file.

    Such a model has the size of a fully trained one in every layer, so it serves to measure speed.
    """
    reader, sentences = udpipe.InputFormat.newConlluInputFormat(), []
    reader.setText(treebank.read_text(encoding="utf-8"))
    while reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.append(sentence)
    _train(sentences[::3], path, "epochs=1", "iterations=1", "iterations=1")


def _train(corpus: Iterable[udpipe.Sentence], path: Path, tokenizer: str, tagger: str, parser: str) -> None:
    """Train a model with the given options of each of its three parts, and write it to `path`."""
    sentences, error = udpipe.Sentences(), udpipe.ProcessingError()
    for sentence in corpus:
        sentences.push_back(sentence)
    trained = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), tokenizer, tagger, parser, error
    )
    if error.occurred():
        raise ModelError(f"UDPipe could not train: {error.message}")
    with atomic_write(path) as scratch:
        scratch.write_bytes(trained)


def annotate(model: udpipe.Model, text: str, parser_options: str = "") -> str:
    """Tokenize, tag and parse running text, and return CoNLL-U."""
    return udpipe.Pipeline(model, "tokenize", udpipe.Pipeline.DEFAULT, parser_options, "conllu").process(text)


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
