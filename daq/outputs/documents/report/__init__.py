"""Reports: one HTML file that needs nothing else, made from the store alone."""

from daq.outputs.documents.report.record import bath_report, plateau_report

__all__ = ["bath_report", "plateau_report"]
