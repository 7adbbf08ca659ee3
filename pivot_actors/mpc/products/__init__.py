"""Everything that spends oblivious transfers on a product of shares."""
