"""The `shorefield` command."""
