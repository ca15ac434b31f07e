"""The transition-based dependency parser, `chen_manning` (Chen and Manning 2014).

The parser reads a sentence from left to right and builds its tree by a sequence of actions, such as "shift"
or "left-arc with the relation nsubj". Its state is a stack, a buffer of unread words, and the arcs so far.

Most models in neuralseq only produce scores, and leave the inference to `structures`. This parser has its own
search, because its scores depend on the history: the score of an action is computed from the state that the
earlier actions built, so no table of scores exists before the search.

The feed-forward network that scores the actions is therefore written twice, and the tests compare the two.
Read the torch version, `scorer.StateScorer`, first. The version in `search.py` is a Numba kernel on the CPU.

| When                 | What runs                                                                          |
|----------------------|------------------------------------------------------------------------------------|
| Preparing the data   | `oracle.oracle` finds the gold actions; `arc_standard.replay` finds their features |
| Training             | The torch scorer, on all the gold states of a batch at once; there is no search    |
| Prediction           | The kernel, which scores each state inside its greedy or beam search               |
| Global training      | The kernel finds the beam; the torch scorer scores it again to get the gradient    |

In training and prediction alike, torch first multiplies the word vectors by the hidden layer's weights
(`StateScorer.products`). `parser.py` has the network head that joins these steps.
"""
