"""Random commands, and the way to compare their replies, for test_differential.py."""
