"""The release number, and the version of what parties say to each other."""

VERSION = "0.3.0"
# Parties compare this, so releases that share it work together. Raise it when a frame, a message, a protocol
# step or the content of a journal changes.
WIRE_VERSION = 3
