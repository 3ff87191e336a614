"""The built-in models: losses of the margins X @ x. Start at `model`."""
