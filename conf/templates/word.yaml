# @package model
# Features of the word alone.

# The feature templates that are applied at each token.
templates: [word, lower, shape, prefix1, prefix2, prefix3, prefix4, suffix1, suffix2, suffix3, suffix4]
