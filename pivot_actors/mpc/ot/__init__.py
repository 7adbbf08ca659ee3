"""The stock of oblivious transfers that the engine owns."""
