"""The Processing algorithms. Each declares parameters, converts layers and calls the engine."""
