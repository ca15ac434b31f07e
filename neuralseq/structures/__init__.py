"""Distributions over structures. They take tensors of scores and know nothing of words or models.

| Package | Class | Structure | Algorithms |
|---|---|---|---|
| `chain` | `Chain` | A tag sequence | Forward-backward, Viterbi |
| `chart` | `Chart` | A binary constituency tree | Inside-outside, CKY |
| `spanning_tree` | `SpanningTree` | A dependency tree | Matrix-tree, Chu-Liu-Edmonds, Eisner |

Every class has `log_partition`, `log_prob`, `marginals` and `argmax`. In each package, `reference.py` is the
plain implementation to read first, and the package's docstring says which code runs when.
"""
