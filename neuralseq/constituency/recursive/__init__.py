"""Recursive neural networks, which compose a vector for each phrase from the vectors of its two children.

Two network heads are built on them: the parser `recursive` (`parser.py`) and the sentence classifier
`tree_classifier` (`classifier.py`). `scoring.py` applies a trained parser to trees that the user gives.

Most models in neuralseq only produce scores, and leave the inference to `structures`. This parser has its own
search, because its scores depend on the history: a phrase's vector, and so its score, depends on the merges
that built it. A span has no single score to put in a chart, so CKY does not apply. `forest.search` merges
neighbouring nodes instead, greedily or with a beam, and may miss the best tree.

There is no compiled kernel here. The search is plain Python, and calls the same torch scorer as training.

| When                       | What runs                                                                     |
|----------------------------|-------------------------------------------------------------------------------|
| Training the parser        | The search, without gradients, finds a rival to the gold tree; torch then     |
|                            | scores both trees with gradients                                              |
| Parsing                    | The search, which calls the torch scorer once a step for the whole batch      |
| Scoring a given tree       | torch composes the tree a level at a time; there is no search                 |
| Classifying along a tree   | The same                                                                      |
| Classifying, latent trees  | Gumbel-softmax samples the merges in training; prediction uses greedy search  |
"""
