"""The algorithm. It knows x, beta, phi and the objective protocol, and no loss or matrix.

Start at `driver`.
"""
