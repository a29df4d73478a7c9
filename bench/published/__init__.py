"""Counts as they are published: broad age groups, wrong populations and missing deaths."""
