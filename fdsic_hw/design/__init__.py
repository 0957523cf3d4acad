"""Choosing a board's taps and parts before it is built."""
