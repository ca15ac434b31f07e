"""Generative taggers: hidden Markov models (HMMs).

- `hmm`: the first-order HMM over numbered states, with its emission distributions and Baum-Welch.
- `tagger`: the model `hmm`, which names the states and symbols and estimates the HMM from tagged sentences.
- `tnt`: the model `tnt`, a trigram HMM with a suffix model for out-of-vocabulary words.
"""
