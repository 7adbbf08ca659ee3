"""Phases 1 to 3 in a row, for each encryption: from shared rows to shared sums for every cut."""
