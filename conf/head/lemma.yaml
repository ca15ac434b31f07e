# A head that predicts lemmas, with a dictionary and edit scripts.
name: lemma
size: 64  # The size of the vectors with which a word's state is compared with its candidate lemmas.
