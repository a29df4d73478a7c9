"""Observation models: how rates become counts."""
