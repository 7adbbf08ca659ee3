"""Real functions and noise, built from integer arithmetic and public tables."""
