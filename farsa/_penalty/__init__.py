"""The nonsmooth part of F. `interface` is what the solver asks of it, and `l1` the penalty that we have."""
