"""Devices that speak their wire protocols, so that the real drivers run unchanged."""
