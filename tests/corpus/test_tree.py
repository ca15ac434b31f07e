from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import Tree
from neuralseq.formats.brackets import parse_tree

TEXT = "( (S (NP-SBJ-1 (NNP Ada)) (VP=2 saw (NP (-LRB- -LRB-) (PRP him)))))"
TREE = parse_tree(TEXT)


def test_structure():
    assert TREE.tokens == ("Ada", "saw", "(", "him")
    assert TREE.label == ""
    assert TREE.parents == [-1, 0, 1, 2, 1, 4, 5, 5]
    assert TREE.children == [[1], [2, 4], [3], [], [5], [6, 7], [], []]
    assert TREE.tags == ["NNP", None, "-LRB-", "PRP"]
    assert [node.label for node in TREE.phrases] == ["", "S", "NP-SBJ-1", "VP=2", "NP"]
    assert TREE.depth == 5
    assert str(TREE) == TEXT


def test_function_tags_are_cut_from_phrases_only():
    expected = "( (S (NP (NNP Ada)) (VP saw (NP (-LRB- -LRB-) (PRP him)))))"
    assert str(TREE.without_function_tags()) == expected


def test_nodes_are_put_in_order_with_unary_chains_kept():
    nodes = [Span(1, 2, "V"), Span(0, 1, "NP"), Span(0, 1, "N"), Span(0, 2, "S")]
    assert str(Tree.of(["a b", "c"], nodes)) == "(S (NP (N a-SPACE-b)) (V c))"


def test_a_fallback_is_flat_and_marked():
    tree = Tree.fallback(["a", "b"], ["X", "Y"])
    assert str(tree) == "(FALLBACK (X a) (Y b))"
    assert tree.is_fallback
    assert not TREE.is_fallback


def test_a_tree_of_integers_is_not_syntactic():
    assert not parse_tree("(-1 (0 not) (1 good))").is_syntactic
    assert parse_tree("(1 (RB not) (1 good))").is_syntactic
