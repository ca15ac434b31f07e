"""Spelling correction with a noisy channel model, and error detection with a tagger.

The corrector looks for the intended sentence that maximises P(intended) * P(typed | intended). Start with
`corrector`, which joins these parts:

- `tokens` turns a token into a key of the lexicon, and words into arrays of letters.
- `correctable` decides which tokens may be changed.
- `candidates` finds the words that may have been intended, by edit distance and by `soundex`.
- `channel` is the error model, P(typed | intended).
- `language` is the language model, P(intended).
- `lattice` gives the scores of all the candidates to a `Chain`, which finds the best sentence.

`misspellings` fits the channel to real errors and makes synthetic ones. `detector` is the head of the error
detector. `recipes` reads the training data of both models, and `metrics` scores them.
"""
