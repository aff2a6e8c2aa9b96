"""Running IPOPT, mesh after mesh."""
