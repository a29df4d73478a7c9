"""Benchmarks. Each module asks one question, and has ``run(record, quick)``."""
