"""Finding the words of raw text with a trained model. `task` says how both models are trained and scored.

`model=segmenter` finds only words, with any tagger of characters:

- `characters`: converting between words and spans of characters.
- `segmenter`: the wrapper that turns the tagger's spans into tokens.

`model=tokenizer` also finds sentences and multiword tokens, with a log-linear model of its own:

- `labels`: what can end after a grapheme. Start here.
- `graphemes` and `features`: text as arrays, and the features that are computed from them.
  `kernels` computes the slowest of them with Numba.
- `boundaries`: the tagger that predicts the labels.
- `tokenizer`: the wrapper that turns the labels into sentences of words.
- `multiword` and `exceptions`: expanding multiword tokens, and the user's own rules.
- `paragraphs` and `fitting`: the training text, and the training of the weights.
"""
