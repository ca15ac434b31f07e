import subprocess
import sys
from collections import Counter
from importlib.resources import files
from pathlib import Path

import pytest

import neuralseq
from neuralseq.corpus.schemes import BIO
from neuralseq.corpus.sentence import PRETERMINALS, Source
from neuralseq.corpus.span import Span
from neuralseq.errors import ConfigError
from neuralseq.formats.sample import SPLITS, load_sample, load_treebank

FUNCTION_WORDS = {
    "aux": {"AUX"},
    "case": {"ADP", "PART", "VERB"},  # The verb is "according" in "according to".
    "cc": {"CCONJ"},
    "cop": {"AUX"},
    "det": {"DET"},
    "expl": {"PRON"},
    "mark": {"PART", "SCONJ"},
    "punct": {"PUNCT"},
}
RIGHTWARD = {"appos", "conj", "fixed", "flat"}
OTHER_RELATIONS = {
    *("acl", "advcl", "advmod", "amod", "ccomp", "compound", "csubj", "discourse", "dislocated", "iobj"),
    *("nmod", "nsubj", "nummod", "obj", "obl", "orphan", "parataxis", "root", "vocative", "xcomp"),
}
UPOS = {
    *("ADJ", "ADP", "ADV", "AUX", "CCONJ", "DET", "INTJ", "NOUN", "NUM"),
    *("PART", "PRON", "PROPN", "PUNCT", "SCONJ", "SYM", "VERB", "X"),
}
VERB_TAGS = {"VB", "VBD", "VBG", "VBN", "VBP", "VBZ"}
PENN_TAGS = {
    "ADJ": {"JJ", "JJR", "JJS"},
    "ADP": {"IN", "RP", "TO"},
    "ADV": {"RB", "RBR", "RBS", "RP", "WRB"},
    "AUX": {"MD", *VERB_TAGS},
    "CCONJ": {"CC"},
    "DET": {"DT", "PDT", "WDT", "WP"},
    "INTJ": {"UH"},
    "NOUN": {"NN", "NNS"},
    "NUM": {"CD"},
    "PART": {"POS", "RB", "TO"},
    "PRON": {"DT", "EX", "NN", "PRP", "PRP$", "WDT", "WP", "WP$"},
    "PROPN": {"NNP", "NNPS"},
    "PUNCT": {",", ".", "HYPH"},
    "SCONJ": {"IN"},
    "SYM": {"$", "NN"},
    "VERB": VERB_TAGS,
}
CLAUSES = {"FRAG", "S", "SBAR", "SBARQ", "SINV", "SQ"}
PHRASES = {"ADJP", "ADVP", "INTJ", "NP", "PP", "PRT", "QP", "UCP", "VP", "WHADJP", "WHADVP", "WHNP", "WHPP"}


@pytest.fixture(scope="module")
def sentences():
    return [sentence for split in SPLITS for sentence in load_sample(split)]


def test_sizes():
    assert {split: len(load_sample(split)) for split in SPLITS} == {"train": 340, "dev": 50, "test": 50}


def test_no_sentence_comes_twice(sentences):
    assert len({" ".join(sentence.tokens).lower() for sentence in sentences}) == len(sentences)


def test_exact_values():
    sentence = load_sample("train")[7]
    assert sentence.tokens == ["Marie", "Curie", "was", "born", "in", "Warsaw", "in", "1867", "."]
    assert sentence.tags["upos"] == ["PROPN", "PROPN", "AUX", "VERB", "ADP", "PROPN", "ADP", "NUM", "PUNCT"]
    assert sentence.tags["tag"] == ["B-PER", "I-PER", "O", "O", "O", "B-LOC", "O", "O", "O"]
    assert sentence.spans["tag"] == [Span(0, 2, "PER"), Span(5, 6, "LOC")]
    assert sentence.heads == [4, 1, 4, 0, 6, 4, 8, 4, 4]
    assert " ".join(sentence.relations) == "nsubj:pass flat aux:pass root case obl case obl punct"
    assert sentence.tags[PRETERMINALS] == ["NNP", "NNP", "VBD", "VBN", "IN", "NNP", "IN", "CD", "."]
    assert str(sentence.tree) == (
        "(S (NP (NNP Marie) (NNP Curie)) (VP (VBD was) (VP (VBN born) "
        "(PP (IN in) (NP (NNP Warsaw))) (PP (IN in) (NP (CD 1867))))) (. .))"
    )
    assert sentence.label == "neutral"


def test_entities_are_the_last_layer_of_tags(sentences):
    for sentence in sentences:
        assert sentence.layers == ["upos", PRETERMINALS, "tag", "dependencies", "tree", "label"]


@pytest.mark.parametrize("split", SPLITS)
def test_sources_point_at_the_lines_of_a_file_that_says_what_it_is(split):
    lines = files("neuralseq.formats.sample").joinpath(f"{split}.txt").read_text("utf-8").splitlines()
    assert "model-written and model-labelled" in lines[0]
    for sentence in load_sample(split):
        assert sentence.source == Source(f"sample/{split}.txt", sentence.source.line)
        items = lines[sentence.source.line - 1].split()
        assert [item.rpartition("/")[0] for item in items if "/" in item] == sentence.tokens
        brackets = [item[0] for item in items if "/" not in item]
        assert brackets == ["[", "]"] * len(sentence.spans["tag"]), sentence.place


def test_tags_are_valid(sentences):
    for sentence in sentences:
        assert len(sentence.tags["upos"]) == len(sentence.tags["tag"]) == len(sentence), sentence.place
        assert set(sentence.tags["upos"]) <= UPOS, sentence.place
        assert BIO.read_strictly(sentence.tags["tag"]) == sentence.spans["tag"], sentence.place


@pytest.mark.parametrize("split", SPLITS)
def test_each_split_has_the_four_entity_types(split):
    labels = {span.label for sentence in load_sample(split) for span in sentence.spans["tag"]}
    assert labels == {"PER", "LOC", "ORG", "MISC"}


def test_heads_make_trees(sentences):
    for sentence in sentences:
        heads = sentence.heads
        assert len(heads) == len(sentence.relations) == len(sentence), sentence.place
        assert all(0 <= head <= len(sentence) for head in heads), sentence.place
        assert heads.count(0) == 1, sentence.place
        ancestors = heads
        for _ in heads:
            ancestors = [heads[node - 1] if node else 0 for node in ancestors]
        assert not any(ancestors), sentence.place


def test_relations_follow_universal_dependencies(sentences):
    for sentence in sentences:
        relations = [relation.partition(":")[0] for relation in sentence.relations]
        assert set(relations) <= {*FUNCTION_WORDS, *RIGHTWARD, *OTHER_RELATIONS}, sentence.place
        words = zip(sentence.tags["upos"], sentence.heads, relations, strict=True)
        for position, (upos, head, relation) in enumerate(words, 1):
            assert (relation == "root") == (head == 0), sentence.place
            assert upos in FUNCTION_WORDS.get(relation, UPOS), sentence.place
            if relation in RIGHTWARD:
                assert head < position, sentence.place
            if head and relation != "fixed":
                assert relations[head - 1] not in FUNCTION_WORDS, sentence.place


def test_trees_cover_the_tokens_with_penn_labels(sentences):
    for sentence in sentences:
        tree = sentence.tree
        assert list(tree.tokens) == sentence.tokens, sentence.place
        assert tree.tags == sentence.tags[PRETERMINALS], sentence.place
        assert tree.label in CLAUSES, sentence.place
        assert {phrase.label for phrase in tree.phrases} <= CLAUSES | PHRASES, sentence.place
        assert len(set(tree.nodes)) == len(tree.nodes), sentence.place


def test_penn_tags_agree_with_upos(sentences):
    for sentence in sentences:
        for upos, tag in zip(sentence.tags["upos"], sentence.tags[PRETERMINALS], strict=True):
            assert tag in PENN_TAGS[upos], sentence.place


def test_verb_phrases_have_heads(sentences):
    for sentence in sentences:
        nodes = sentence.tree.nodes
        for node, children in zip(nodes, sentence.tree.children, strict=True):
            if node.label == "VP":
                assert {nodes[child].label for child in children} & {"MD", "TO", "VP", *VERB_TAGS}, (
                    sentence.place
                )


def test_sentiments(sentences):
    counts = Counter(sentence.label for sentence in sentences)
    assert counts == {"negative": 76, "neutral": 282, "positive": 82}
    for split in SPLITS:
        assert {sentence.label for sentence in load_sample(split)} == set(counts)


def test_each_load_gives_fresh_sentences():
    load_sample("dev")[0].tokens.clear()
    assert load_sample("dev")[0].tokens


def test_unknown_split():
    with pytest.raises(ConfigError, match="unknown sample split 'trian'; did you mean 'train'"):
        load_sample("trian")


def test_the_treebank_has_text_lemmas_and_features():
    sentence = next(s for s in load_treebank("train") if s.multiword_tokens)
    assert sentence.layers == ["lemma", "upos", "xpos", "feats", "dependencies"]
    assert sentence.text == "I don't like the new menu at all."
    assert sentence.multiword_tokens == (Span(1, 3, "don't"),)
    assert sentence.tags["lemma"][:4] == ["I", "do", "not", "like"]
    assert sentence.tags["feats"][1:3] == ["Mood=Ind|Tense=Pres|VerbForm=Fin", "Polarity=Neg"]


@pytest.mark.parametrize("split", SPLITS)
def test_the_treebank_has_the_sentences_of_the_sample(split):
    for ours, plain in zip(load_treebank(split), load_sample(split), strict=True):
        assert [ours.text[start:end] for start, end in ours.offsets] == ours.tokens == plain.tokens
        assert ours.text.replace(" ", "") == "".join(plain.tokens)
        assert {len(tags) for tags in ours.tags.values()} == {len(plain)}
        assert all(ours.text_of(token) == token.label for token in ours.multiword_tokens)


@pytest.mark.slow
def test_the_treebank_is_valid_conllu(tmp_path):
    neuralseq.write([s for split in SPLITS for s in load_treebank(split)], tmp_path / "sample.conllu")
    command = [Path(sys.executable).with_name("udvalidate"), "--lang", "en", "--level", "2", "sample.conllu"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "*** PASSED ***" in result.stdout + result.stderr, result.stdout + result.stderr
    assert "\tdon't\t" in (tmp_path / "sample.conllu").read_text()
