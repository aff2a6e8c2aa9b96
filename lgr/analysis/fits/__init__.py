"""The statistics of a fit to data."""
