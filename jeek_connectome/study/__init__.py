"""Cross-validation, and the whole study."""
