"""Devices, parts and kinds of tap."""
