from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from farsa._common.lazy import lazy


class Meeting:
    """Its value is there only once two threads are computing one."""

    def __init__(self, barrier):
        self.barrier = barrier

    @lazy
    def value(self):
        self.barrier.wait(timeout=30)
        return object()


def values(*instances):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda instance: instance.value, instances))


def test_instances_do_not_wait_for_each_other():
    barrier = Barrier(2)
    first, second = values(Meeting(barrier), Meeting(barrier))
    assert first is not second


def test_threads_that_race_get_one_value_and_it_is_kept():
    shared = Meeting(Barrier(2))
    first, second = values(shared, shared)
    assert first is second is shared.value
