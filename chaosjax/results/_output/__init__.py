"""Exported tables, figures and the report."""
