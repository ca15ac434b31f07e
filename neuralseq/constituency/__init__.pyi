from .pcfg.parser import PCFG as PCFG
from .recursive.scoring import phrase_vectors as phrase_vectors
from .recursive.scoring import rerank as rerank
from .recursive.scoring import score_trees as score_trees
