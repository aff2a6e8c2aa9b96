"""The array types."""
