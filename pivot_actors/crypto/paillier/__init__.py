"""Threshold Paillier, and the arithmetic modulo N^2 beneath it."""
