"""What every layer shares: errors, warnings, units and dB arithmetic."""
