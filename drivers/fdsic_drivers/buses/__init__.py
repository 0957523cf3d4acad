"""Boards whose parts share a clock and a data line: over Firmata, Linux spidev or FTDI."""
