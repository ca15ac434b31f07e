import gzip
from dataclasses import replace

import pytest

from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.errors import DataError
from neuralseq.formats.brackets import parse_tree
from neuralseq.formats.io import read, stream

FIRST = "( (S (NP-SBJ-1 (NNP Ada)) (VP (VBD left) (S (NP (-NONE- *-1))))))"
SECOND = r"(NP (-LRB- -LCB-) (CD 1\/2))"
CLEAN = f"{FIRST}\n{SECOND}\n"
SPREAD = CLEAN.replace(" (VP", "\n    (VP").replace("))))))", ")))\n  )\n))\n")


def sentence(text):
    tree = parse_tree(text)
    return Sentence(list(tree.tokens), tree=tree)


def test_traces_are_left_out_and_tokens_unescaped(file):
    first, second = read(file(CLEAN))
    assert str(first.tree) == "( (S (NP-SBJ-1 (NNP Ada)) (VP (VBD left))))"
    assert (first.tokens, first.tags, first.label) == (["Ada", "left"], {"pos": ["NNP", "VBD"]}, None)
    assert (second.tokens, second.tags) == (["{", "1/2"], {"pos": ["-LRB-", "CD"]})


@pytest.mark.parametrize(
    "content",
    [
        SPREAD,
        FIRST + SECOND,
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" (", "("),
        CLEAN.replace("(", "( ").replace(")", " )"),
        CLEAN.replace("Ada", "\nAda"),
        f"*x* A notice *x*\n\n# id = 1\n{FIRST}\n\ufeff{SECOND}",
        SPREAD.replace("\n", "\r"),
        SPREAD.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(CLEAN.encode("utf-8-sig"), mtime=0),
    ],
)
def test_layout_makes_no_difference(file, caplog, content):
    assert read(file(content)) == read(file(CLEAN))
    assert not caplog.text


@pytest.mark.parametrize("text", [CLEAN, SPREAD, f"{FIRST} {SECOND}"])
def test_trees_are_written_back_with_their_traces_one_a_line(file, written, text):
    assert written(read(file(text))) == CLEAN


@pytest.mark.parametrize(
    ("spelt", "token"),
    [
        ("f-LRB-x-RRB-", "f(x)"),
        ("f(x)", "f(x)"),
        ("(CA)n", "(CA)n"),
        ("(", "("),
        (")", ")"),
        ("-LSB-1-RSB-", "[1]"),
        ("New-SPACE-York", "New York"),
        ("2\xa01\u2028\x85", "2\xa01\u2028\x85"),
        ("#", "#"),
    ],
)
def test_awkward_tokens(file, written, spelt, token):
    [found] = read(file(f"(S (X {spelt}) (Y {spelt}))"))
    assert found.tokens == [token, token]
    assert read(file(written([replace(found, source=None)]))) == [found]


def test_a_token_needs_no_preterminal(file):
    [found] = read(file("(VP saw (NP him))"))
    assert (found.tokens, found.tags, found.tree.tags) == (["saw", "him"], {}, [None, "NP"])


def test_a_sentiment_tree_gives_a_label_and_no_tags(file):
    assert [(s.label, s.tags) for s in read(file("(1 (2 not) (3 good))\n(4 superb)\n"))] == [
        ("1", {}),
        ("4", {}),
    ]


def test_a_tree_without_words_is_an_empty_sentence(file, written, caplog):
    sentences = read(file(f"{SECOND}\n(())\n(S (-NONE- *))\n{SECOND}\n"))
    assert list(map(len, sentences)) == [2, 0, 0, 2]
    assert "line 2: a tree has no words" in caplog.text
    assert written(sentences) == f"{SECOND}\n\n\n{SECOND}\n"


def test_only_the_limit_bounds_the_depth(file, written):
    text = "(S " * 20_000 + "deep" + ")" * 20_000 + "\n"
    [found] = read(file(text), limits=Limits(depth=20_000))
    assert found.tree.depth == 20_000
    assert written([found]) == written([replace(found, source=None)]) == text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{FIRST}\n{SECOND})\n", "line 2: found a closing bracket too many at column 29"),
        (f"{FIRST}\n{SECOND[:-1]}\n{FIRST})\n", "line 2: .* lacks 1 of .* next begins, on line 3"),
        (f"{SECOND}\n{SPREAD[:40]}", "line 2: .* is the file cut short"),
        (f"{FIRST}\n{SECOND} stray\n", "line 2: found 'stray' outside any tree"),
        (f"{FIRST}\n(S (NP) (VB go))\n", r"line 2: the node \(NP\) is empty"),
    ],
)
def test_faults_are_refused_by_line(file, text, message):
    with pytest.raises(DataError, match=message):
        read(file(text))


@pytest.mark.parametrize("text", ["", "(A a) (B b)", "(S (A a)", "(S (-NONE- *))"])
def test_parse_tree_takes_exactly_one_tree(text):
    with pytest.raises(ValueError, match="tree"):
        parse_tree(text)


@pytest.mark.parametrize(
    "text", ["(a) Ada left\n(b) Bob stayed here\n", "(see above)\n", "(As (she said)) we all left at once\n"]
)
def test_prose_with_brackets_is_plain_text(file, text):
    assert read(file(text))[0].source.format == "text"


@pytest.mark.parametrize(
    ("token", "label"), [("", "X"), ("a\nb", "X"), ("a", "("), ("a", ""), ("a", "-NONE-")]
)
def test_what_would_not_read_back_is_refused(written, token, label):
    with pytest.raises(DataError, match="read back"):
        written([Sentence([token], tree=Tree((token,), (Span(0, 1, label),)))])


def test_a_token_that_is_already_escaped_is_written_with_a_warning(written, caplog):
    assert written([Sentence(["-LRB-"], tree=Tree(("-LRB-",), (Span(0, 1, "X"),)))]) == "(X -LRB-)\n"
    assert "will read back from the trees format as '('" in caplog.text


def test_a_sentence_without_a_fitting_tree_is_refused(written):
    with pytest.raises(DataError, match="needs a tree"):
        written([Sentence(["a"])], "trees")
    with pytest.raises(DataError, match="2 tokens, but 1 in 'tree'"):
        written([Sentence(["a", "b"], tree=parse_tree("(X a)"))])


def test_a_predicted_tree_has_no_traces_and_keeps_the_spelling(file, written, caplog):
    first, second = (replace(s, predicted=("tree",)) for s in read(file(CLEAN)))
    second.tree = parse_tree("(QP (X {) (Y 1/2))")
    assert written([first, second]) == f"{first.tree}\n(QP (X -LCB-) (Y 1\\/2))\n"
    assert not caplog.text


def test_predicted_tags_replace_the_preterminals(file, written, predict):
    [gold] = read(file("(S (N Ada) (V left))"))
    assert written([predict(gold, pos=["A", "B"])]) == "(S (A Ada) (B left))\n"


@pytest.mark.parametrize(
    ("text", "predictions", "format"),
    [
        ("a b", {"tree": "(S (X a) (Y b))"}, "trees"),
        ("a b", {"label": "1"}, "jsonl"),
        ("a b", {"tree": "(1 (0 a) (2 b))", "label": "1"}, "trees"),
        ("a b", {"tree": "(S (X a) (Y b))", "label": "1"}, "jsonl"),
        ("a b", {"tree": "(S (X a) (Y b))", "tag": ["X", "Y"]}, "jsonl"),
        ("a b", {"dependencies": [0, 1]}, "conllu"),
        ("a/X b/Y", {"dependencies": [0, 1]}, "conllu"),
        ("a\tX\nb\tY", {"dependencies": [0, 1]}, "columns"),
        ("a\tX\nb\tY", {"tree": "(S (X a) (Y b))"}, "trees"),
        ("a\tX\nb\tY", {"label": "1"}, "jsonl"),
        ('{"text": "a b"}', {"tree": "(S (X a) (Y b))"}, "jsonl"),
        ("(1 (0 a) (2 b))", {"label": "1"}, "jsonl"),
        ("(S (X a) (Y b))", {"tag": ["X", "Y"]}, "columns"),
        ("(S (X a) (Y b))", {"dependencies": [0, 1]}, "conllu"),
    ],
)
def test_the_default_format_holds_the_predictions(file, written, text, predictions, format):
    [given] = read(file(text))
    given.predicted = tuple(predictions)
    given.tree = parse_tree(predictions["tree"]) if "tree" in predictions else given.tree
    given.label = predictions.get("label", given.label)
    given.heads = predictions.get("dependencies")
    given.tags |= {name: tags for name, tags in predictions.items() if name == "tag"}
    assert written([given]) == written([given], format)


@pytest.mark.parametrize("format", ["columns", "conllu", "csv", "slash", "text"])
def test_other_formats_warn_of_what_they_leave_out(written, caplog, format):
    written([replace(sentence("(1 (0 a) (2 b))"), label="1", tags={"tag": ["X", "Y"]})], format)
    assert "layer 'tree' is left out" in caplog.text
    assert "layer 'label' is left out" in caplog.text


def test_conllu_gets_dependencies_by_head_rules(file, written, caplog):
    assert written(read(file(FIRST)), "conllu").splitlines()[2:4] == [
        "1\tAda\t_\t_\tNNP\t_\t2\tNP-SBJ\t_\t_",
        "2\tleft\t_\t_\tVBD\t_\t0\troot\t_\t_",
    ]
    assert "head rules" in caplog.text
    assert "left out" not in caplog.text


def test_json_holds_a_tree_and_a_label(file, written):
    given = replace(sentence("(X -LRB-)"), tags={"pos": ["X"]}, label="good", confidences={"label": [0.5]})
    [found] = read(file(written([given], "jsonl")))
    assert (found, found.confidences) == (given, given.confidences)


def test_json_keeps_an_unchanged_tree_and_label_as_written(file, written):
    text = '{"tokens": ["-LRB-"], "tree": "(S (-NONE- *) (X -LRB-))", "label": 3}\n'
    [found] = read(file(text))
    assert (found.tree.tokens, found.label) == (("-LRB-",), "3")
    assert written([found]) == text
    changed = replace(found, tree=None, label="4")
    assert written([changed]) == '{"tokens": ["-LRB-"], "label": "4", "pos": ["X"]}\n'


def test_json_takes_tokens_from_the_tree_and_a_list_of_labels_as_tags(file):
    [found] = read(file('{"text": "Go!", "tree": "(S (V Go) (. !))", "label": ["a", "b"]}'))
    assert (found.tokens, found.tags["label"], found.label) == (["Go", "!"], ["a", "b"], None)


@pytest.mark.parametrize(
    ("tree", "message"),
    [("(X a", "not a bracketed tree"), ("(X b)", "has 'b' where"), ("(X a a)", "1 tokens, but 2")],
)
def test_a_faulty_tree_in_json_is_refused(file, tree, message):
    with pytest.raises(DataError, match=f"line 1: .*{message}"):
        read(file(f'{{"tokens": ["a"], "tree": "{tree}"}}'))


@pytest.mark.parametrize(
    ("name", "count"),
    [("craft_const/dev.tree", 2_780), ("ptb_sample/all.mrg", 3_914), ("sst/dev.txt", 1_101)],
)
def test_treebanks_read_back(corpora, file, written, name, count):
    sentences = list(stream(corpora / name))
    assert len(sentences) == count
    assert read(file(written(sentences))) == sentences
    assert read(file(written(replace(s, source=None) for s in sentences))) == sentences
