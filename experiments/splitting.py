"""Score the rule-based splitter on a treebank's raw text: `python experiments/splitting.py TRAIN DEV`."""

import argparse
import time
from collections.abc import Iterable

import neuralseq
from neuralseq.corpus.formats.conllu import ConlluSource
from neuralseq.corpus.offsets import located
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.splitting import Splitter

Ranges = set[tuple[int, int]]


def running_text(sentences: Iterable[Sentence]) -> tuple[str, Ranges, Ranges]:
    """The text with a blank line between paragraphs, and the ranges of its words and of its sentences."""
    text, words, ranges = "", set(), set()
    for sentence in map(located, sentences):
        assert isinstance(sentence.source, ConlluSource)
        block = sentence.source.block
        text += "\n\n" if "# newpar" in block or "# newdoc" in block else " "
        words |= {(len(text) + start, len(text) + end) for start, end in sentence.offsets}
        ranges.add((len(text), len(text) + len(sentence.text)))
        text += sentence.text
    return text, words, ranges


def f1(gold: Ranges, found: Ranges) -> float:
    return 200 * len(gold & found) / (len(gold) + len(found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", help="the CoNLL-U file that gives the vocabulary")
    parser.add_argument("dev", help="the CoNLL-U file whose text is split")
    arguments = parser.parse_args()
    vocabulary = {token for sentence in neuralseq.read(arguments.train) for token in sentence.tokens}
    text, words, sentences = running_text(neuralseq.read(arguments.dev))
    for name, splitter in (("training vocabulary", Splitter(vocabulary)), ("no vocabulary", Splitter())):
        started = time.process_time()
        found = list(splitter.split(text))
        speed = sum(map(len, found)) / (time.process_time() - started)
        word_f1 = f1(words, {word for sentence in found for word in sentence.offsets})
        sentence_f1 = f1(sentences, {(s.text_start, s.text_start + len(s.text)) for s in found})
        print(f"{name}: word F1 {word_f1:.2f}, sentence F1 {sentence_f1:.2f}, {speed:,.0f} tokens/s")


if __name__ == "__main__":
    main()
