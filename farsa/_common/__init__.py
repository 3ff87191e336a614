"""What all layers share: checks of arguments, options, results, and the limits that the host sets."""
