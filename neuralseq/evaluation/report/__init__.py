"""The HTML report: the outcome of each prediction, their analysis, and the page that shows it."""
