"""Oblivious transfer, from the base OTs up to pads and products."""
