"""The tables, figures and pages that the commands write."""
