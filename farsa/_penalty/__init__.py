"""The nonsmooth part of F. `interface` is what the solver asks of it; `l1` and `groups` are the penalties."""
