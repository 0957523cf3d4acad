"""Run folders, figures and the HTML report."""
