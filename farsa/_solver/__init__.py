"""The algorithm. It knows x, beta, phi and the objective protocol, and no loss or matrix.

It has two schedules: `driver` for one solve, and `tracking` for a path.
"""
