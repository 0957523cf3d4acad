"""Measurements of depth, speed and memory. `python -m benchmarks` writes docs/performance.md."""
