"""Sounding a channel, learning a board through it, and reading measurement files."""
