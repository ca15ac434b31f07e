"""The structure `Chart`."""

from neuralseq.structures.chart.chart import Chart

__all__ = ["Chart"]
