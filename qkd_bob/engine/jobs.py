"""Does the work of several blocks in one go."""

from collections.abc import Iterable, Sequence

from qkd_bob.engine.folding._scheme import Scheme, step
from qkd_bob.engine.method import Job
from qkd_bob.engine.reconciliation import Reconciliation


def is_brief(jobs: Sequence[Job]) -> bool:
    """Say whether these take so little time that many blocks' should be done together."""
    return isinstance(jobs[0], Scheme)


def work_together(shares: Iterable[tuple[Reconciliation, Sequence[Job]]]) -> None:
    schemes: list[Scheme] = []
    for work, jobs in shares:
        if isinstance(jobs[0], Scheme):
            schemes.append(jobs[0])
        else:
            work.work(jobs)
    step(schemes)
