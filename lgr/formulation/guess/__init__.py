"""The trajectory that the first run starts from."""
