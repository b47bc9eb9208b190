"""The penalties g(x). `base` says what one must supply."""
