"""Writers of results. Nothing here replaces a file before its successor is whole."""
