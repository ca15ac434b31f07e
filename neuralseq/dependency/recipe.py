"""What a dependency parser learns besides its trees."""

import logging
from typing import ClassVar

from neuralseq.corpus.sentence import DEPENDENCIES
from neuralseq.formats.splits import Splits
from neuralseq.recipe import Recipe
from neuralseq.registry import register

logger = logging.getLogger(__name__)


@register("dependency")
class DependencyRecipe(Recipe):
    """Trains a dependency parser, by default together with a UPOS tagger."""

    layers: ClassVar = {DEPENDENCIES: "chen_manning or biaffine"}

    def default_targets(self, splits: Splits) -> list[str]:
        """Return `upos` if every sentence has it, and the config names no target and does not supply it."""
        if self.config.target or "upos" in (*self.config.features, *self.config.heads):
            return []
        lacking = [sentence for sentence in splits.sentences() if "upos" not in sentence.tags]
        if 0 < len(lacking) < len(splits.sentences()):
            where, count = lacking[0].place, len(lacking)
            logger.warning("%s: no upos here (%d sentences in all), so it is not learned", where, count)
        return [] if lacking else ["upos"]
