"""The kernel's one entry point."""

from orchestrator.planners.algorithms.search.kernel.annealing import anneal
from orchestrator.planners.algorithms.search.kernel.first import fit
from orchestrator.planners.algorithms.search.kernel.saving import restore, save
from orchestrator.planners.algorithms.search.kernel.state import State

FIT, ANNEAL, SAVE, RESTORE = range(4)


def perform(s: State, task: int) -> None:
    if task == FIT:
        fit(s)
    elif task == ANNEAL:
        anneal(s)
    elif task == SAVE:
        save(s)
    else:
        restore(s)
