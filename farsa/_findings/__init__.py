"""From fits to a finding. These solve only by way of the public functions."""
