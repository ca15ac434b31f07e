from .transition.oracle import Transition as Transition
from .transition.oracle import transitions as transitions
