"""The HTML report: an analysis of the outcomes of the predictions, and the page that shows it."""
