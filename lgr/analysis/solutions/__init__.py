"""From a result to the user's `Solution`, and from that back to a guess."""
