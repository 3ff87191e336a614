"""Line 10 of Algorithm 1: the step that minimizes the quadratic model, with the matrix H_k.

There is a file for each method. `choice` picks one for each new Hessian, and `subproblem` decides when to
take a new Hessian.
"""
