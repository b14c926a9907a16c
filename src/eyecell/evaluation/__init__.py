"""How well the cell did: scores, reports, and campaigns of many runs."""
