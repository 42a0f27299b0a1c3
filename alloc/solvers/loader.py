"""Starting the solvers that are slow to start, and recording which have been started.

A solve skips a solver whose start-up time is more than the time that it has left. The start-up times here are
fixed estimates, and each is paid once for each `SolverLoader`.
"""

from importlib import import_module

from alloc.solvers.worker import WorkerPool


class SolverLoader:
    """The state that solves share: which solver modules are loaded, and the idle HiGHS processes."""

    def __init__(self) -> None:
        self.workers = WorkerPool()
        self.annealer_loaded = False
        self._bound_loaded = False

    @property
    def highs_startup_s(self) -> float:
        """The time to reach HiGHS: in an idle process, or in a new one that must import scipy.optimize."""
        return 0.02 if self.workers.has_idle else 0.7

    @property
    def annealer_startup_s(self) -> float:
        """The time to load the compiled annealer from its cache."""
        return 0.0 if self.annealer_loaded else 0.06

    @property
    def bound_startup_s(self) -> float:
        """The time to import scipy.sparse, for the Lagrangian bound."""
        return 0.0 if self._bound_loaded else 0.25

    def load_annealer(self) -> None:
        """Import the annealer. A program that solves often calls this first, outside any time limit."""
        import_module("alloc.solvers.annealing")
        self.annealer_loaded = True

    def load_bound(self) -> None:
        """Import the Lagrangian bound."""
        import_module("alloc.solvers.lagrangian")
        self._bound_loaded = True


SHARED_LOADER = SolverLoader()
"""The loader of every solve that is not given another."""
