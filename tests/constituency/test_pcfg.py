import itertools
import math
import random
from collections import Counter

import nltk
import pytest

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.constituency.pcfg.parser import PCFG
from neuralseq.formats.brackets import parse_tree
from neuralseq.formats.sample import load_sample

PLAIN = {"grammar": None, "parents": 0, "tag_parents": 0, "siblings": None, "smoothing": 0, "max_length": 50}
TELESCOPE = """
# A rule may go on to the next line, but not a comment: \\
S -> NP VP [1.0]
VP -> Vi [0.4] | Vt NP [0.4] \\
    | VP PP [0.2]
NP -> DT NN [0.3] | NP PP [0.7]
PP -> IN NP [1.0]
Vi -> 'sleeps' [1.0]
Vt -> "saw" [1.0]
NN -> 'man' [0.7] | 'woman' [0.2] | 'telescope' [0.1]
DT -> 'the' [1.0]
IN -> 'with' [0.5] | 'in' [0.5]
"""


@pytest.fixture
def from_text(tmp_path):
    def build(text):
        (tmp_path / "grammar.txt").write_text(text)
        return PCFG.fit([], ["tree"], [], **PLAIN | {"grammar": str(tmp_path / "grammar.txt")})

    return build


def counted(sentences, features=(), **options):
    targets = ["tree"] if features else ["pos", "tree"]
    return PCFG.fit(sentences, targets, features, **PLAIN | options)


def probabilities(model, text, k=100):
    return {str(tree): math.exp(score) for tree, score in model.parses([text], k)[0]}


def test_the_inside_algorithm_by_hand(from_text):
    model = from_text("A -> A B [0.8] | 'a' [0.2]\nB -> B B [0.7] | 'b' [0.1] | 'c' [0.2]")
    assert math.exp(model.log_likelihood("a b c")) == pytest.approx(0.0048)
    assert probabilities(model, "a b c", 1) == pytest.approx({"(A (A (A a) (B b)) (B c))": 0.00256})


def test_attachment_and_a_unary_rule_by_hand(from_text):
    model, text = from_text(TELESCOPE), "the woman saw the man with the telescope"
    (on_noun, first), (on_verb, second) = probabilities(model, text).items()
    assert ("(NP (NP" in on_noun, "(VP (VP" in on_verb) == (True, True)
    assert (first, second) == pytest.approx((5.292e-5, 1.512e-5))
    assert math.exp(model.log_likelihood(text)) == pytest.approx(6.804e-5)
    assert math.exp(model.log_likelihood("the man sleeps")) == pytest.approx(0.084)


def chart_of(model, text):
    return {
        (*span, label): math.exp(score)
        for span, cell in model.chart(text).items()
        for label, score in cell.items()
    }


def test_the_chart_by_hand(from_text):
    model = from_text("A -> A B [0.8] | 'a' [0.2]\nB -> B B [0.7] | 'b' [0.1] | 'c' [0.2]")
    words = {(0, 1, "A"): 0.2, (1, 2, "B"): 0.1, (2, 3, "B"): 0.2}
    phrases = {(0, 2, "A"): 0.8 * 0.2 * 0.1, (1, 3, "B"): 0.7 * 0.1 * 0.2, (0, 3, "A"): 0.00256}
    assert chart_of(model, "a b c") == pytest.approx(words | phrases)
    assert list(model.chart("c a z")) == [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3), (0, 3)]
    assert (model.chart("c a z")[0, 2], model.chart("")) == ({}, {})
    with pytest.raises(NeuralseqError, match="51 tokens are more than max_length, 50"):
        model.chart(["a"] * 51)


def test_the_chart_keeps_the_better_attachment_and_ranks_a_unary_chain(from_text):
    model = from_text(TELESCOPE)
    chart = chart_of(model, "the woman saw the man with the telescope")
    assert (chart[0, 8, "S"], chart[2, 8, "VP"]) == pytest.approx((5.292e-5, 5.292e-5 / (0.3 * 0.2)))
    assert list(model.chart("the man sleeps")[2, 3]) == ["Vi", "VP"]


def test_the_chart_of_a_counted_grammar_has_only_the_labels_of_trees():
    """Subjects and objects are two symbols that give `we` 1 and 0.5; the long rule adds a hidden one."""
    corpus = treebank(
        "(S (NP (P we)) (VP (V eat) (NP (N fish)) (A now)))", "(S (NP (P we)) (VP (V see) (NP (P we))))"
    )
    chart = chart_of(counted(corpus, parents=1), "we eat fish now")
    words = {(0, 1, "P"): 1, (1, 2, "V"): 0.5, (2, 3, "N"): 1, (3, 4, "A"): 1}
    phrases = {(0, 1, "NP"): 1, (2, 3, "NP"): 0.5}
    phrases |= dict.fromkeys([(1, 3, "VP"), (1, 4, "VP"), (0, 3, "S"), (0, 4, "S")], 0.5**3)
    assert chart == pytest.approx(words | phrases)


def test_a_grammar_of_words_among_symbols_is_saved_whole(from_text, tmp_path):
    neuralseq.save(from_text("S -> 'S' S [0.25] | 'x' [0.75]"), tmp_path / "model")
    assert probabilities(neuralseq.load(tmp_path / "model"), ["S", "x"]) == pytest.approx(
        {"(S S (S x))": 0.1875}
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_random_grammars_equal_nltk(from_text, seed):
    """Long rules, words among symbols, and unary rules that form no cycle."""
    generator, lines = random.Random(seed), []
    for index, parent in enumerate("SAB"):
        pieces = ["S", "A", "B", "'x'", "'y'"]
        sides = [
            "'x'",
            "'y'",
            *"SAB"[index + 1 :],
            *(" ".join(generator.choices(pieces, k=k)) for k in (2, 3, 4)),
        ]
        weights = [generator.random() + 0.05 for _ in sides]
        lines += [
            f"{parent} -> {side} [{w / sum(weights):.12f}]" for side, w in zip(sides, weights, strict=True)
        ]
    model, peer = from_text("\n".join(lines)), nltk.PCFG.fromstring("\n".join(lines))
    rule_probability = {(rule.lhs(), rule.rhs()): rule.prob() for rule in peer.productions()}
    for tokens in (generator.choices("xy", k=length) for length in (1, 2, 3, 4)):
        trees = nltk.ChartParser(peer).parse(tokens)
        expected = {
            t.pformat(999): math.prod(rule_probability[r.lhs(), r.rhs()] for r in t.productions())
            for t in trees
        }
        ours = probabilities(model, tokens, 10_000)
        assert ours == pytest.approx(expected)
        assert list(ours.values()) == pytest.approx(sorted(expected.values(), reverse=True), rel=1e-5)
        assert math.exp(model.log_likelihood(tokens)) == pytest.approx(sum(expected.values()))


@pytest.mark.slow
def test_a_counted_grammar_equals_nltk():
    sentences = [sentence for sentence in load_sample("train") if len(sentence) <= 8][:40]
    trees = [nltk.Tree("TOP", [nltk.Tree.fromstring(str(sentence.tree))]) for sentence in sentences]
    peer = nltk.ViterbiParser(
        nltk.induce_pcfg(nltk.Nonterminal("TOP"), [r for t in trees for r in t.productions()])
    )
    for sentence, [(_, score)] in zip(
        sentences[:10], counted(sentences).parses(sentences[:10], 1), strict=True
    ):
        assert math.exp(score) == pytest.approx(next(peer.parse(sentence.tokens)).prob(), rel=1e-6, abs=0)


def test_unary_cycles_are_summed_and_listed(from_text):
    model = from_text("S -> A [0.5] | 'x' [0.5]\nA -> S [0.6] | 'y' [0.4]\nB -> B [1]")
    assert math.exp(model.log_likelihood("x")) == pytest.approx(0.5 / (1 - 0.3))
    assert probabilities(model, "x", 2) == pytest.approx({"(S x)": 0.5, "(S (A (S x)))": 0.15})


def test_empty_rules(from_text):
    model = from_text("S -> 'a' S 'b' [0.4] | [0.5] | M M [0.1]\nM -> 'm' [0.3] | [0.7]")
    nothing = 0.5 + 0.1 * 0.7 * 0.7
    for text, expected in (("", nothing), ("a a b b", 0.16 * nothing), ("a m b", 0.4 * 0.1 * 2 * 0.3 * 0.7)):
        assert math.exp(model.log_likelihood(text)) == pytest.approx(expected)
    assert list(probabilities(model, "a b")) == ["(S a b)"]


@pytest.mark.slow
def test_samples_come_as_often_as_the_inside_algorithm_says(from_text):
    model = from_text("S -> S S [0.3] | A [0.3] | 'x' [0.4]\nA -> 'y' S 'y' [0.2] | 'y' [0.6] | [0.2]")
    counts = Counter(" ".join(sentence.tokens) for sentence in model.sample(5000, seed=0))
    for tokens in itertools.chain(*(itertools.product("xy", repeat=n) for n in range(3))):
        assert counts[" ".join(tokens)] / 5000 == pytest.approx(
            math.exp(model.log_likelihood(tokens)), abs=0.02
        )
    with pytest.raises(NeuralseqError, match="may never end"):
        from_text("S -> S S [1]").sample(1)


def treebank(*texts):
    return [Sentence(list(tree.tokens), tree=tree) for tree in map(parse_tree, texts)]


def test_markovisation_generalises_long_rules():
    corpus, text = treebank("(NP (D a) (J big) (J big) (J big) (N cat))"), "a big big big big cat"
    assert probabilities(counted(corpus), text) == {}
    assert probabilities(counted(corpus, siblings=1), text) == pytest.approx(
        {"(NP (D a) (J big) (J big) (J big) (J big) (N cat))": 0.5**3}
    )


def test_parent_annotation_tells_subjects_from_objects():
    corpus = treebank("(S (NP-SBJ (P we)) (VP (V eat) (NP (N fish))))")
    assert list(probabilities(counted(corpus), "fish eat we").values()) == pytest.approx([0.25])
    assert probabilities(counted(corpus, parents=1), "fish eat we") == {}
    assert probabilities(counted(corpus, parents=1), "we eat fish") == {
        "(S (NP (P we)) (VP (V eat) (NP (N fish))))": 1
    }


def test_new_words_are_tagged_by_their_shape_and_ending_or_as_given():
    [sentence] = counted(load_sample("train"), smoothing=0.5).predict(["Zorblat quickly snarfed the wugs ."])
    assert sentence.tags["pos"] == ["NNP", "RB", "VBD", "DT", "NNS", "."]
    given = Sentence(sentence.tokens, {"pos": ["NNS", "RB", "VBP", "DT", "NN", "."]})
    [parsed] = counted(load_sample("train"), ["pos"], smoothing=0.5).predict([given])
    assert (parsed.tree.tags, parsed.tree.is_fallback) == (given.tags["pos"], False)


@pytest.mark.slow
def test_no_derivation_and_too_many_tokens_give_a_marked_flat_tree(train, tmp_path):
    (tmp_path / "grammar.txt").write_text(TELESCOPE)
    assert "dev" not in train(tmp_path / "run", "model=pcfg", f"model.grammar={tmp_path}/grammar.txt")
    model = neuralseq.load(tmp_path / "run", max_length=4)
    texts = ["the man sleeps", "sleeps the", "the yak sleeps", "the man saw the man"]
    trees = [sentence.tree for sentence in model.predict(texts)]
    assert [tree.is_fallback for tree in trees] == [False, True, True, True]
    assert str(trees[1]) == "(FALLBACK (X sleeps) (X the))"
    assert model.log_likelihood("sleeps the") == -math.inf
    with pytest.raises(NeuralseqError, match="put it in a list"):
        model.parses(neuralseq.Sentence(["sleeps"]), 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> 'a' [0.5]", "line 1: the probabilities of S add up to 0.5"),
        ("S -> A [1]\nA -> a [1]", "line 2: a has no rules"),
        ("S -> 'a' | 'b'", "line 1: each right-hand side needs one probability"),
        ("S -> 'a' [-1] | 'b' [2]", "needs one probability"),
        ("\nS 'a' [1]", "line 2: expected a rule"),
        ("S -> 'a [1]", "line 1: cannot read"),
        ("%start T\nS -> 'a' [1]", "line 1: T has no rules"),
        ("# nothing", "holds no rules"),
    ],
)
def test_a_faulty_grammar_is_refused_by_line(from_text, text, message):
    with pytest.raises(NeuralseqError, match=message):
        from_text(text)
