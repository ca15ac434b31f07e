import io
import random

import pytest
from udtools import udeval

import neuralseq
from neuralseq import Sentence
from neuralseq.evaluation.scorer import score
from neuralseq.formats.sample import load_sample


def attachment(predicted, gold, **options):
    figures = score(gold, predicted, target=["dependencies"], **options)["layers"]["dependencies"]
    return figures["uas"], figures["las"]


def test_she_saw_the_video_lecture():
    tokens = ["She", "saw", "the", "video", "lecture"]
    gold = Sentence(tokens, heads=[2, 0, 5, 5, 2], relations=["nsubj", "root", "det", "nn", "obj"])
    predicted = Sentence(tokens, heads=[2, 0, 4, 5, 2], relations=["nsubj", "root", "det", "nsubj", "ccomp"])
    assert attachment([predicted], [gold]) == (80, 40)


def test_options_for_punctuation_and_subtypes():
    tokens = ["My", "old", "cat", "!"]
    gold = Sentence(tokens, heads=[3, 3, 0, 3], relations=["nmod:poss", "amod", "root", "punct"])
    predicted = Sentence(tokens, heads=[3, 3, 0, 2], relations=["nmod", "amod", "root", "punct"])
    assert attachment([predicted], [gold]) == (75, 75)
    assert attachment([predicted], [gold], punctuation=False) == (100, 100)
    assert attachment([predicted], [gold], subtypes=True) == (75, 50)


def test_equals_the_official_scorer(tmp_path):
    generator, gold, predicted = random.Random(0), load_sample("dev"), load_sample("dev")
    for sentence in predicted:
        root = sentence.heads.index(0) + 1
        sentence.heads = [root if head and generator.random() < 0.3 else head for head in sentence.heads]
        sentence.relations = [generator.choice([r, r, f"{r}:x", "nmod"]) for r in sentence.relations]
    sides = []
    for name, sentences in (("gold", gold), ("predicted", predicted)):
        neuralseq.write(sentences, tmp_path / name, format="conllu")
        sides.append(udeval.load_conllu(io.StringIO((tmp_path / name).read_text()), name, {}))
    official = udeval.evaluate(*sides)
    assert attachment(predicted, gold) == pytest.approx((100 * official["UAS"].f1, 100 * official["LAS"].f1))
