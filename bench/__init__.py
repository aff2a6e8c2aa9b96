"""The paper's study and the other benchmarks. Nothing imports this package."""
