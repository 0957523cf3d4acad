"""Fixtures for testing your own scripts on the simulator."""
