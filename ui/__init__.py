"""The dialog, the dock and the map tool."""
