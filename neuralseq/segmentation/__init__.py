"""Finding the words of raw text with a trained model.

`segmenter` wraps any tagger of characters as a word segmenter. `tokenizer` also finds sentences and multiword
tokens, from the labels of the tagger in `boundaries`. `task` says how both are trained and scored.
"""
