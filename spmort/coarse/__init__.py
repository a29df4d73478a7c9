"""Counts that are hidden or rounded: what is known of them, and its probability."""
