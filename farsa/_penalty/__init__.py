"""The part of F that is not f, with the bounds on x. Start at `l1`; `groups` adds norms."""
