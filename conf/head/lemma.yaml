# A head that predicts lemmas, with a dictionary and edit scripts.
name: lemma
size: 32  # The size of the vectors with which a word's state is compared with its candidate lemmas.
dropout: 0.25  # The probability that training hides one piece of the evidence for a candidate lemma.
