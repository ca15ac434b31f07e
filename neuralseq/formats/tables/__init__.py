"""Formats that arrange tokens and tags otherwise than as plain columns: sheets, lists and parallel files."""

from neuralseq.formats.tables import conllu_plus, csv_sentences, excel, parallel, segmented

FORMATS = (conllu_plus.FORMAT, excel.FORMAT, parallel.FORMAT, segmented.FORMAT, csv_sentences.FORMAT)
