"""Group searches: a start that no group of εn rows can turn."""
