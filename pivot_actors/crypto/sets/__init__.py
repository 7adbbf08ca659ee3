"""What private set operations are built from."""
