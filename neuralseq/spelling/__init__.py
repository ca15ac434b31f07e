"""Spelling correction with a noisy channel model or an encoder-decoder, and error detection with a tagger.

The noisy channel corrector looks for the intended sentence that maximises P(intended) * P(typed | intended).
Start with `corrector`, which joins these parts, and `fitting`, which learns them:

- `tokens` turns a token into a key of the lexicon, and words into arrays of letters.
- `correctable` decides which tokens may be changed.
- `candidates` ranks the words that may have been intended, which `indexes` finds by spelling and `soundex`.
- `error_model` is P(typed | intended). It mixes the edits of letters in `channel` with those of `substrings`.
- `language` is the lexicon and the bigram model, P(intended).
- `lattice` gives the scores of all the candidates to a `Chain`, which finds the best sentence.
- `context` adds the scores of `trigrams`, which need a second-order chain, and of the classifier of
  `confusions`. Both learn from a `token_stream`.

`speller` is the head of the neural corrector, and `encoder_decoder` spells its words. `detector` is the head
of the error detector. `misspellings` fits the error model to real errors and makes synthetic ones. `recipes`
reads the training data of all three models, and `metrics` scores them.
"""
