"""Phase 2: each party sums those ciphertexts over the rows that each of its cuts sends left."""
