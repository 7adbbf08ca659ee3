"""Exact integer arithmetic, built from products: signs, bits, division and tournaments."""
