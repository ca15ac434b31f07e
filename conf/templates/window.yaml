# @package model
# Features of the word and its neighbours: a usual feature set for CRFsuite.
templates: [  # The feature templates that are applied at each token.
  word, lower, shape, prefix1, prefix2, prefix3, prefix4, suffix1, suffix2, suffix3, suffix4,
  "lower[-2]", "lower[-1]", "lower[+1]", "lower[+2]", "shape[-1]", "shape[+1]",
]
