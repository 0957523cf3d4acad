"""Finding codes: Wiener weights, code search, the closed loop and tracking."""
