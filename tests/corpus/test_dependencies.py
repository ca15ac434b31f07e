from itertools import product

from neuralseq.corpus.dependencies import tree_error


def test_accepts_as_many_trees_as_cayleys_formula_counts():
    for size in range(1, 6):
        trees = sum(tree_error(heads) is None for heads in product(range(size + 1), repeat=size))
        assert trees == size ** (size - 1)
