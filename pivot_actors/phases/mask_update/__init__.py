"""Phase 5: each chosen split parts its node's rows, in shares or under Paillier."""
