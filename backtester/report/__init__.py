"""HTML and terminal reports. A study of your own subclasses `Report` and returns a `Page`."""

from backtester.report.page import Page
from backtester.report.report import Report
from backtester.report.summary import SIMULATED

__all__ = ["SIMULATED", "Page", "Report"]
