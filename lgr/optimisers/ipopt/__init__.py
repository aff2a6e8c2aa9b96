"""One run of IPOPT on an NLP."""
