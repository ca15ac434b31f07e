"""The checks of the data before training."""

import logging
from collections.abc import Sequence

from neuralseq.formats.splits import Splits

logger = logging.getLogger(__name__)


def check_training_data(splits: Splits, targets: Sequence[str], *, quiet: bool = False) -> None:
    """Log what is about to be learned."""
    if splits.train and not quiet:
        sizes = (f"{count:,}" for count in (len(splits.train), sum(map(len, splits.train))))
        logger.info("Learning %s from %s sentences, %s tokens", ", ".join(targets), *sizes)
