"""Digital cancellers, the PA fit and the link budget."""
