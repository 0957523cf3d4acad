"""The bench file, and opening the devices that it names."""
