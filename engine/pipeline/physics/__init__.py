"""What users know beside the values, from their terms and units into the engine's."""
