"""All that the plugin takes from linesr beyond its public names. No other module may import a private one."""

from types import ModuleType

from linesr._editing import changes
from linesr._editing.picking import End, nearest_end, nearest_path
from linesr._editing.refit import Plane
from linesr._editing.tracing import Tracing
from linesr._editing.tracks import cut_track, join_tracks, next_track
from linesr._geometry.angles import direction_of, normal_of, stretches
from linesr._geometry.polylines import arc_lengths, length_of
from linesr._imaging.checks import Progress
from linesr._imaging.limits import SMALLEST_SIDE
from linesr._imaging.observation import Observation, observe
from linesr._imaging.psf import SMALLEST_SIGMA
from linesr._imaging.psf_width import measure_thinnest_lines
from linesr._imaging.stacks import FEWEST_SLICES
from linesr._kymographs.sample import points_along, sample_plane
from linesr._kymographs.trace import find_runs
from linesr._motion.drift import DriftMeter, drift_table
from linesr._motion.exposures import is_blank
from linesr._motion.paths import tips_seen
from linesr._motion.track import estimate_movie_sigma
from linesr._restoration.restore import Restoration, restore
from linesr._results.filaments import DEFAULT_SIGNIFICANCE
from linesr._results.render import render
from linesr._runtime.notes import Note, group_by_kind, kind_of
from linesr.batch._errors import explain
from linesr.batch._plan.command_line import command_line
from linesr.batch._plan.fingerprint import has_same_content
from linesr.batch._plan.kymographs import as_stored, row_interval
from linesr.batch._plan.loaded_settings import LoadedSettings
from linesr.batch._plan.settings import FWHM_PER_SIGMA, Settings
from linesr.batch._resave import save_results
from linesr.batch._work.find import find
from linesr.batch._work.polarity import polarity
from linesr.batch._work.thread_warnings import collecting_warnings
from linesr.io._atomic import replace_together, undo_interrupted, was_interrupted, writing
from linesr.io._calibration import Calibration, Spacing
from linesr.io._csv import Table, write_numbers, write_text_rows
from linesr.io._files import files_of
from linesr.io._hidden import HiddenTables, hidden_writers
from linesr.io._histograms import Histogram, histograms
from linesr.io._kymographs import StoredScale, write_kymograph
from linesr.io._open import open_file
from linesr.io._read_results import ByPlane, Results
from linesr.io._rebuild import facts_of, rebuild
from linesr.io._results import RECORD_NAME, SUMMARY_NAME
from linesr.io._roi_shapes import fill
from linesr.io._stack import PlaneIndex, Series
from linesr.io._superres import compress_plane, write_superres
from linesr.io._tables import Tables, add_channel, main_table, placed, tabulate
from linesr.io._tracks import split_into_movies, tabulate_tracked


def kymograph_pictures() -> ModuleType:
    """It imports Matplotlib, which would hold up the panel's start by a second."""
    from linesr.io import _kymograph_picture

    return _kymograph_picture
