from time import monotonic
import numpy as np
from ._checks import *
from ._options import Options
from ._solver.solve import solve
from ._solver.monitor import Monitor
D=Options()
def minimize(f_obj,x0,lam,*,tol=None,max_iter=1000,max_time=None,callback=None,verbose=False,n_threads=None,options=None):
    l=np.full(f_obj._size,lam); 
    if f_obj._n_intercepts: l[-1]=0
    return solve(f_obj,x0,(l,None,None,None),1e-6 if tol is None else tol,options or D,Monitor(max_iter,monotonic()+(max_time or 1e9),callback,verbose),thread_count(n_threads,f_obj._work))
