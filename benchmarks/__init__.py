"""Measurements of depth, speed and memory. `python -m benchmarks` writes docs/performance.md.

An area is a module whose `measure()` returns Markdown. That of an area in `page.AREAS` is its
section of the page, and it prints any further tables itself.
"""
