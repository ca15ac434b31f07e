# @package model
# What the word itself shows.
templates: [word, lower, shape, prefix1, prefix2, prefix3, prefix4, suffix1, suffix2, suffix3, suffix4]  # The features of a token.
