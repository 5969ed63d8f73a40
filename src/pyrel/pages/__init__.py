"""Results to look at: figures, and a page of them."""

from pyrel.pages.charts import figures
from pyrel.pages.page import write_report

__all__ = ["figures", "write_report"]
