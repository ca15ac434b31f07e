"""Sentences from Hugging Face `datasets`: the hub, `save_to_disk` folders and Parquet files.

`datasets` takes seconds to import, so only the functions that load import it.
"""

from neuralseq.corpus.huggingface.loading import is_dataset
from neuralseq.corpus.huggingface.rows import read_dataset

__all__ = ["is_dataset", "read_dataset"]
