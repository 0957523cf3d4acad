"""Simulated physics, in-process devices and wire-level emulators."""
