"""Phase 3: the encrypted sums become additive shares."""
