"""Phase 4: the MPC compares the candidates and makes the leaves. It is the same under either encryption."""
