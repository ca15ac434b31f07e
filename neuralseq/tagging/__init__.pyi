from .heads import TagHead as TagHead
from .linear.crf import FeatureCRF as FeatureCRF
from .linear.functions import feature_function as feature_function
from .markov.emissions import Categorical as Categorical
from .markov.emissions import Gaussian as Gaussian
from .markov.hmm import HMM as HMM
from .markov.tagger import HMMTagger as HMMTagger
