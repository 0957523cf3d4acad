"""The one meter: it drives the board and the sensor, and gives every depth in dB."""
