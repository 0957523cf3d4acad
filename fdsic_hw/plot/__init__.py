"""The toolkit that every figure is drawn with. It knows no subject."""
