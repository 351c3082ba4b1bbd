"""How quickly the napari panel answers, on the standard recording, in a real viewer.

    python scripts/display.py virtual python benchmarks/workbench.py [MOVIE]

With a MOVIE, only its drop is timed.

Each time runs from the mouse event until the layers and the plots hold the new data. Painting the
canvas is the graphics card's work. Under Xvfb the processor does it, and the times in seconds
include that.
"""

import sys
import time
from pathlib import Path

import napari
import numpy as np
from common import standard_recording, table
from qtpy.QtCore import QEvent

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.plugin.driver import User, inner_pixel


def timed(action, *arguments):
    start = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - start


def click_until(user, widget, point, condition):
    """Return the seconds from a click until something holds."""
    user.reveal(widget)
    start = time.perf_counter()
    user.drag(widget, [point], wait=False)
    user.wait(condition, paint=False)
    return time.perf_counter() - start


def spread(name, seconds):
    return name, f"{1000 * np.median(seconds):.0f} ms", f"{1000 * max(seconds):.0f} ms"


def drop_rows(user, movie):
    user.rest(1)  # The window is still being painted for the first time.
    start = time.perf_counter()
    user.drop(movie, wait=False)
    user.wait(lambda: user.session.masking.mask is not None)
    yield "Drop the file, until a mask can be tuned", f"{time.perf_counter() - start:.1f} s", ""
    user.wait()
    yield "The same, until all frames are read", f"{time.perf_counter() - start:.1f} s", ""


def threshold_rows(user):
    histogram = user.panel.mask_section.histogram
    points = [histogram.point(x, 0.5) for x in np.linspace(*histogram.x_limits, 42)[1:-1]]
    times = [timed(user.mouse, histogram, QEvent.Type.MouseMove, point) for point in points]
    yield spread("Move the threshold", times)
    user.click(user.panel.mask_section.auto)


def rerun(user):
    """Return the seconds until the map and the panels are up."""
    return timed(user.run)


def run_rows(user):
    changes = {
        "First run": {},
        "Run after a change of criterion": {"criterion": "bic"},
        "Run after a change of mask": {"threshold": "90%"},
    }
    for name, change in changes.items():
        user.session.edit(**change)
        yield f"{name}, until map and mean functions show", f"{rerun(user):.1f} s", ""


def count_rows(user):
    slider, session, times = user.panel.cluster.count.slider, user.session, []

    def switch(count):
        last = session.result
        slider.setValue(count)
        # The plots are drawn by a call in the mailbox.
        user.wait(lambda: session.result is not last and user.panel.mailbox.empty, paint=False)

    for count in np.random.default_rng(0).permutation(40)[:15] + 1:
        if count != slider.value() and count <= slider.maximum():
            times.append(timed(switch, count))
            user.rest(0.3)
    yield spread(f"Switch the count with `{session.settings.preset}`", times)
    user.click(user.panel.cluster.count.recommended)


def activity_rows(user):
    user.session.edit(preset="activity", threshold="auto")
    user.wait()
    yield "Run with `activity`", f"{rerun(user):.1f} s", ""
    yield from count_rows(user)


def click_rows(user):
    session = user.session
    state, marks, traces = session.exploration, [], []
    for label in range(1, min(session.result.n_clusters, 8) + 1):
        point = user.on_canvas(user.layer("clusters"), inner_pixel(session.result.labels, label))
        marks.append(timed(lambda at=point: user.drag(user.canvas, [at], wait=False)))
        traces.append(marks[-1] + timed(user.wait, lambda: state.pixel.trace is not None))
    yield spread("Click a pixel: highlight", marks)
    yield spread("Click a pixel: its trace", traces)


def cancel_rows(user):
    times, worker, cancel = [], user.session.runner.worker, user.panel.status.progress.cancel
    for seed, delay in enumerate((0.05, 0.15, 0.3, 0.5, 0.8, 1.2), 1):
        user.session.edit(seed=seed)  # A run with the same settings has nothing to do.
        user.click(user.panel.cluster.run, wait=False)
        user.rest(delay)
        if worker.job is not None:
            times.append(click_until(user, cancel, cancel.rect().center(), lambda: worker.idle))
        user.wait()
    yield spread("Cancel, until the thread has ended", times)


def rows(user):
    if len(sys.argv) > 1:
        yield from drop_rows(user, Path(sys.argv[1]))
        return
    movie = standard_recording() / "movie.tif"
    yield from drop_rows(user, movie)
    user.session.edit(preset="paper")
    user.wait()
    for part in (threshold_rows, run_rows, count_rows, click_rows, cancel_rows, activity_rows):
        yield from part(user)


if __name__ == "__main__":
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    table(["Action", "Median", "Slowest"], rows(User(viewer)))
    viewer.close()
