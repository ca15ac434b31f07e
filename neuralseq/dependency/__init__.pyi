from .steps import Transition as Transition
from .steps import transitions as transitions
