from .entries import read_lemmas as read_lemmas
