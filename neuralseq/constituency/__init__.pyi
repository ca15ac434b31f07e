from .pcfg import PCFG as PCFG
from .scoring import phrase_vectors as phrase_vectors
from .scoring import rerank as rerank
from .scoring import score_trees as score_trees
