"""Ring-LWE, and the word arithmetic beneath it."""
