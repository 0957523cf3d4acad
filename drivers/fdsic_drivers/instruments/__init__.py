"""Network analysers and spectrum analysers."""
