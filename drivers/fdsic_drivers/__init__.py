"""Interfaces, parts and the drivers of real buses, radios and instruments."""
