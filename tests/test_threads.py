"""The pool of threads."""

from concurrent.futures import ThreadPoolExecutor

from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from linesr._runtime.threads import Pool


@given(st.integers(0, 200), st.integers(1, 4), st.integers(1, 50))
def test_the_slices_cover_every_item_once_and_in_order(count, workers, grain):
    with Pool(workers) as pool:
        slices = pool.gather(range, count, grain=grain)
    assert [item for own in slices for item in own] == list(range(count))
    assert min(map(len, slices)) >= min(grain, count)


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


def test_blas_is_held_to_one_thread_from_whichever_thread_opens_a_pool():
    def inside():
        with Pool(1):
            with Pool(1):
                pass
            return set(blas_threads())

    before = blas_threads()
    with ThreadPoolExecutor(1) as other:
        assert inside() == other.submit(inside).result() == inside() == {1}
    assert blas_threads() == before
