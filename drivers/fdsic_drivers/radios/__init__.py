"""Drivers of real radios. Each imports its client library only when it connects."""
