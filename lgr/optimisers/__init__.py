"""One run on an NLP, by IPOPT or by Newton's method, and the factorisation that both use."""
