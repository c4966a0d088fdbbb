"""Figures, tables and the static review page."""
