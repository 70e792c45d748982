"""Linking and repair, given frames that were traced wrongly on purpose."""

import weakref
from functools import partial

import numpy as np
import pytest

import linesr
from linesr._geometry.polylines import resampled
from linesr._motion.confirm import confirm_repairs
from linesr._motion.frames import Detection, Frame
from linesr._motion.link import WINDOW, Traced, link_frames
from linesr._motion.match import match
from linesr._motion.splice import turned
from linesr.simulate import draw_movie

SIGMA, SHAPE = 1.4, (56, 96)
fit = partial(linesr.fit_filaments, sigma=SIGMA)


def link(truth, mistakes):
    """`mistakes` has the paths that stand in for the trace of some frames."""
    movie = draw_movie(truth, SHAPE, SIGMA, amplitudes=400, background=30, poisson=True, rng=0)[0]
    traced = [Traced(image, None, fit(image, mistakes.get(t, truth[t]))) for t, image in enumerate(movie)]
    linked = list(link_frames(traced, fit))
    assert [t for t, frame in enumerate(linked) if frame.is_repaired] == sorted(mistakes)
    return linesr.Tracks([frame.filaments for frame in linked], [frame.ids for frame in linked])


def assert_follows(tracks, truth, tolerance=1.0):
    assert len(tracks) == len(truth[0])
    for filaments, ids, paths in zip(tracks.frames, tracks.ids, truth, strict=True):
        assert len(filaments) == len(paths)
        for track, path in zip(ids, filaments.paths, strict=True):
            np.testing.assert_allclose(path[[0, -1]], np.array(paths[track])[[0, -1]], atol=tolerance)


@pytest.mark.parametrize("t", [0, 3, 6])
def test_a_filament_in_pieces_is_made_whole(t):
    truth = [[[(28, 10 + 2 * k), (28, 70 + 2 * k)]] for k in range(7)]
    assert_follows(link(truth, {t: [[(28, 10 + 2 * t), (28, 40)], [(28, 44), (28, 70 + 2 * t)]]}), truth)


def test_a_filament_that_most_frames_show_in_pieces_is_made_whole():
    truth = [[[(28, 10), (28, 80)]]] * 10
    assert_follows(link(truth, dict.fromkeys(range(2, 10), ([(28, 10), (28, 48)], [(28, 52), (28, 80)]))), truth)


def test_a_missed_filament_is_found_and_leaves_no_residual():
    truth = [[[(14, 10), (14, 80)], [(38, 10 + 3 * t), (38, 50 + 3 * t)]] for t in range(7)]
    tracks = link(truth, {3: truth[3][:1], 4: truth[4][:1]})
    assert_follows(tracks, truth)
    assert abs(tracks.frames[3].residual[38, 25:55].mean()) < 10


def test_a_swap_at_a_crossing_is_undone():
    truth = [[[(16, 8), (40, 88)], [(37, 18), (19, 78)]]] * 7
    swapped = [[(16, 8), (28, 48), (19, 78)], [(37, 18), (28, 48), (40, 88)]]
    assert_follows(link(truth, {3: swapped}), truth)


def test_two_filaments_that_were_traced_as_one_are_parted():
    truth = [[[(20, 6), (20, 60)], [(22 + abs(t - 3), 61), (50, 78)]] for t in range(7)]
    assert_follows(link(truth, {3: [[(20, 6), (20, 58), (22, 61), (50, 78)]]}), truth, tolerance=2)


def test_a_long_movie_is_linked_with_a_window_of_frames_in_memory():
    truth = [[(28, 10), (28, 70)]]
    image = draw_movie([truth], SHAPE, SIGMA, amplitudes=400, background=30, poisson=True, rng=0)[0][0]
    whole, pieces = fit(image, truth), fit(image, [[(28, 10), (28, 38)], [(28, 42), (28, 70)]])
    blank, images = fit(np.zeros(SHAPE), []), []

    def frames():
        for t in range(5 * WINDOW):
            own = np.zeros(SHAPE) if t % 7 == 5 else image.copy()
            images.append(weakref.ref(own))
            yield Traced(own, None, blank if t % 7 == 5 else pieces if t % 13 == 7 else turned(whole, [t % 2]))

    for t, frame in enumerate(link_frames(frames(), fit)):
        assert frame.ids.tolist() == ([] if t % 7 == 5 else [0])
        assert all(path[0, 1] < path[-1, 1] for path in frame.filaments.paths)
        assert sum(image() is not None for image in images) < WINDOW + 8


def test_a_hook_is_not_matched_by_running_back_along_one_trace():
    hook = resampled(np.array([(10.0, 0), (10, 40), (13, 40), (13, 15)]), 1)
    (stretch,) = match(hook, [resampled(np.array([(10.0, 0), (10, 40)]), 1)], SIGMA).stretches
    assert (stretch.first, stretch.direction) == (0, 1) and stretch.last >= 38


def frame_with(repairs, truth, traces):
    """A frame whose traces have given way to these repairs, each of which has a share of every trace."""
    image = draw_movie([truth], SHAPE, SIGMA, amplitudes=400, background=30, poisson=True, rng=0)[0][0]
    frame = Frame(0, image, None, fit(image, traces))
    for trace in list(frame.detections):
        frame.remove(trace)
    shares = dict(enumerate(frame.traced.lengths))
    frame.add([Detection(resampled(np.array(path, float), 1), SIGMA, None, shares) for path in repairs])
    return frame


@pytest.mark.parametrize(("trace_number", "count"), [(None, 1), (0, 2)])
def test_a_dark_offcut_undoes_a_repair_only_if_another_frame_traced_it(trace_number, count):
    whole, pieces = [(20, 10), (20, 80)], [[(20, 10), (20, 44)], [(20, 48), (20, 80)]]
    frame = frame_with([whole, [(34, 44), (44, 44)]], [whole], pieces)
    offcut = frame.detections[1]
    offcut.track.detections[1] = Detection(offcut.path, SIGMA, trace_number, {})
    assert len(confirm_repairs(frame, fit, 0)[0]) == count


def test_a_repair_whose_fit_strays_to_another_ridge_is_dropped():
    ridge = [(20, 10), (20, 80)]
    frame = frame_with([[(25, 10), (25, 80)]], [ridge], [])

    def stray(image, paths, mask):
        return fit(image, [paths[0] - (5, 0)], mask=mask)

    assert len(confirm_repairs(frame, stray, 0)[0]) == 0


def test_an_end_just_short_of_the_masks_edge_is_no_tip():
    truth, mask = [[(28, 10), (28, 69)]], np.broadcast_to(np.arange(SHAPE[1]) < 70, SHAPE)
    image = draw_movie([truth], SHAPE, SIGMA, amplitudes=400, background=30, poisson=True, rng=0)[0][0]
    (linked,) = link_frames([Traced(image, mask, fit(image, truth))], fit)
    assert linked.filaments._cut_ends.tolist() == [[False, True]]
