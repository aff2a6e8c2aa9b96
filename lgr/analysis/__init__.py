"""What one iterate tells us. Nothing here runs IPOPT or keeps a history."""
