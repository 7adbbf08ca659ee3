"""Phase 6: finished trees are applied to rows, on shares or in a pass of Paillier ciphertexts."""
