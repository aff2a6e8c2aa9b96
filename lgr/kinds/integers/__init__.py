"""Integer controls: relax, round, and optimise again."""
