"""One problem over many cases of its parameters."""
