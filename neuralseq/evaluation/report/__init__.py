"""The HTML report: an analysis of the outcomes of the predictions, and the page that shows it.

- `page` has `write_report`, and lays the page out. `charts` and `excerpts` give its tables and examples.
- `analysis` summarises the outcomes of a layer, and `tokenization` finds those of tokens and sentence ends.
- `suspects` ranks the likely label errors after a cross-validation.
"""
