from . import metrics as metrics
from . import scorers as scorers
from . import utils as utils
from .crf import CRF as CRF
from .tagger import Tagger as Tagger
