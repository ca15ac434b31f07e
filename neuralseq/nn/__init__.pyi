from .batch import Text as Text
from .parts import Embedder as Embedder
from .parts import Encoder as Encoder
from .parts import Head as Head
