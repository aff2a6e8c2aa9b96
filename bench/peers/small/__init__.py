"""The problems of the races, and each tool's way to solve them."""
