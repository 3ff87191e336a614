from typing import Any

class Minimizer:
    size: int
    hessian: Any
