"""Phase 1: what each row adds to a node goes to every party, under encryption."""
