"""The panel: it gathers what a job needs from the viewer, starts it, and shows what comes back."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer, Shapes
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import (
    QApplication,
    QFileDialog,
    QMessageBox,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from linesr.io._export import export, export_writers
from linesr_napari import _words as words
from linesr_napari._area import REGION_TYPES, Area, box_around, drawn
from linesr_napari._command import equivalent_command
from linesr_napari._controls import JOBS, Controls, explained, side_by_side, wrapping_label
from linesr_napari._drawing import add_drawing_layer, hand_over_tool, prepare_tools
from linesr_napari._findings import Findings
from linesr_napari._jobs import find
from linesr_napari._layers import Overlay, overlay_of
from linesr_napari._profile import SURROUNDINGS, Profile, resolve
from linesr_napari._raster import Box, Raster, view_corners
from linesr_napari._review import Review
from linesr_napari._runner import Runner, Worker
from linesr_napari._source import Source

if TYPE_CHECKING:
    from linesr_napari._plot import ProfilePlot

LEAST_WIDTH = 350  # px
NO_IMAGE = "Drop an image onto the viewer, or choose one under File > Open Sample > linesr."
COMPILING = "The first run is compiling code for this computer, which takes about a minute. Later runs start at once."
DRAW_LINE = "Press Draw, then drag a line across the bundle."
DRAW_REGION = "Press Draw, then drag a rectangle over the image. Ellipses and polygons count too."


class Panel(QScrollArea):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari hands plugins a proxy, whose layers are new objects each time and cannot be told apart by identity.
        self._viewer: Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._at_work_on: Layer | None = None
        self._watched_image: Image | None = None
        self._watched_shapes: Shapes | None = None
        self.runner, self._examiner = Runner(self), Runner(self)
        self.plot: ProfilePlot | None = None
        self._build()
        self._connect()
        self._attach()
        self._show_job()

    def _build(self) -> None:
        self.controls, self.review = Controls(), Review(self._viewer)
        self.run = explained(QPushButton(), "Start. The layers of the last run on this image are replaced.")
        self.run.setStyleSheet("font-weight: bold; padding: 6px")
        self.copy = explained(
            QPushButton("Copy command"), "Copy the terminal command that has these settings, to run on a whole folder."
        )
        self.cancel = explained(QPushButton("Cancel"), "Stop, and leave the layers as they are.")
        self.progress = QProgressBar()
        self.status = wrapping_label("What happened, and what to try next.")
        self._idle, self._busy = side_by_side(self.run, self.copy), side_by_side(self.progress, self.cancel)
        self._busy.hide()
        self._layout = QVBoxLayout(content := QWidget())
        self._layout.setContentsMargins(6, 4, 6, 4)
        for widget in (self.controls, self._idle, self._busy, self.status):
            self._layout.addWidget(widget)
        self._layout.addWidget(self.review, 1)
        self._layout.addStretch()
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.setMinimumWidth(LEAST_WIDTH)

    def _connect(self) -> None:
        controls = self.controls
        for button, action in {
            self.run: self._run,
            self.copy: self._copy_command,
            self.cancel: self._cancel,
            controls.draw: self._draw,
            self.review.export: self._export,
        }.items():
            button.clicked.connect(partial(self._attempt, action))
        self.runner.changed.connect(self._show_progress)
        self.runner.failed.connect(self._complain)
        controls.job.currentIndexChanged.connect(self._show_job)
        controls.image.currentIndexChanged.connect(self._switch_image)
        controls.shapes.currentIndexChanged.connect(self._switch_shapes)
        controls.pixel_size.valueChanged.connect(self._show_pixel_size)
        self._viewer.layers.events.removing.connect(self._guard_graphics)

    # What the panel shows

    def _say(self, text: str, is_trouble: bool = False) -> None:
        self.status.setText(text)
        self.status.setStyleSheet("border-left: 3px solid orange; padding-left: 2px" if is_trouble else "")

    def _complain(self, error: Exception) -> None:
        self._say(words.in_plain_words(error), is_trouble=True)

    def _attempt(self, action: Callable[[], None], *_: object) -> None:
        try:
            action()
        except ValueError as error:
            self._complain(error)

    def _show_progress(self) -> None:
        worker = self.runner.worker
        self._idle.setVisible(worker is None)
        self._busy.setVisible(worker is not None)
        for widget in (self.controls.job, self.controls.draw, self.review.export):  # they would start other work
            widget.setEnabled(worker is None)
        if worker:
            self.progress.setRange(0, 100 if worker.fraction else 0)
            self.progress.setValue(int(100 * worker.fraction))
            text = f"{worker.stage}… {COMPILING if worker.has_compiled else ''}".strip()
            if text != self.status.text():
                self._say(text)

    def _show_job(self) -> None:
        job = self.controls.job.value
        self.run.setText(JOBS[job].title)
        self.copy.setVisible(job in ("trace", "detect"))
        self._show_results()
        self._invite()

    def _invite(self) -> None:
        if not self.runner.worker:
            is_profile = self.controls.job.value == "profile"
            self._say(NO_IMAGE if self.controls.image.value is None else DRAW_LINE if is_profile else "")

    def _show_results(self) -> None:
        """The table is that of the selected layer, or else of the chosen image."""
        layers = self._viewer.layers
        overlays = [overlay for layer in layers if (overlay := overlay_of(layer)) and overlay.paths is layer]
        active = overlay_of(layers.selection.active)
        own = [overlay for overlay in overlays if overlay.source is self.controls.image.value]
        chosen = active if active in overlays else self.review.overlay if self.review.overlay in own else None
        self.review.show_overlay(chosen or (own[-1] if own else None))
        is_profile = self.controls.job.value == "profile"
        self.review.setVisible(self.review.overlay is not None and not is_profile)
        if self.plot and not is_profile:
            self.plot.hide()

    def _show_pixel_size(self) -> None:
        self._examiner.cancel()
        self.controls.show_pixel_size("")
        try:
            source = self._source()
        except ValueError:  # a run will say why
            return
        self._examiner.start("", lambda _: words.pixel_size(source.examine()), self.controls.show_pixel_size)

    # Following the viewer

    def _guard_graphics(self) -> None:
        """napari 0.9 frees a removed layer's buffers in whichever OpenGL context is current, which can crash it."""
        self._viewer.window._qt_viewer.canvas.native.makeCurrent()

    def _list_layers(self) -> None:
        layers = self._viewer.layers
        was_removed = self.runner.worker and self._at_work_on is not None and self._at_work_on not in layers
        if was_removed:
            self.runner.cancel()
        self._offer([layer for layer in layers if overlay_of(layer) is None])
        self._show_results()
        if was_removed:
            self._say("Stopped, because the image was removed.")

    def _offer(self, layers: list[Layer]) -> None:
        controls = self.controls
        controls.image.offer_layers([layer for layer in reversed(layers) if isinstance(layer, Image)])
        controls.shapes.offer_layers([layer for layer in reversed(layers) if isinstance(layer, Shapes)])
        controls.mask_layer.offer_layers([layer for layer in layers if isinstance(layer, Labels)], none="None")

    def _follow_selection(self) -> None:
        active = self._viewer.layers.selection.active
        self._list_layers()  # a new layer is selected before it is announced
        if isinstance(active, Image) and active in self._viewer.layers and overlay_of(active) is None:
            self.controls.image.value = active

    def _switch_image(self) -> None:
        image = self.controls.image.value
        for name in ("scale", "units", "affine"):
            if self._watched_image is not None:
                getattr(self._watched_image.events, name).disconnect(self._show_pixel_size)
            if image is not None:
                getattr(image.events, name).connect(self._show_pixel_size)
        self._watched_image = image
        self.controls.show_estimate(None)
        self.controls.pixel_size.setValue(0)  # it was typed for another image
        self._show_pixel_size()
        self._show_results()
        self._invite()
        if self.plot:
            self.plot.hide()

    def _switch_shapes(self) -> None:
        if self._watched_shapes is not None:
            self._watched_shapes.events.data.disconnect(self._follow_line)
        self._watched_shapes = self.controls.shapes.value
        if self._watched_shapes is not None:
            self._watched_shapes.events.data.connect(self._follow_line)

    def _follow_line(self, event: Any) -> None:
        if event.action in ("added", "changed") and self.controls.job.value == "profile" and self.isVisible():
            self._attempt(self._run)

    def _attach(self) -> None:
        layers = self._viewer.layers
        for emitter in (layers.events.inserted, layers.events.removed, layers.events.renamed):
            emitter.connect(self._list_layers)
        layers.selection.events.active.connect(self._follow_selection)
        self._viewer.mouse_drag_callbacks.append(self.review.on_mouse)
        self._is_attached = True
        self._follow_selection()

    def _detach(self) -> None:
        """A closed panel may live on for a while, and must not act beside the next one."""
        layers = self._viewer.layers
        for emitter in (layers.events.inserted, layers.events.removed, layers.events.renamed):
            emitter.disconnect(self._list_layers)
        layers.selection.events.active.disconnect(self._follow_selection)
        self._viewer.mouse_drag_callbacks.remove(self.review.on_mouse)
        self._is_attached = False
        self.runner.cancel()
        self._offer([])
        self.review.show_overlay(None)

    def event(self, event: QEvent | None) -> bool:
        """napari closes a panel by taking it out of its dock."""
        kind = event.type() if event else None
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and self.parent() is None):
            if self._is_attached:
                self._detach()
        elif kind == QEvent.Type.Show and not self._is_attached:
            self._attach()
        return super().event(event)

    # What a job needs

    def _image(self) -> Image:
        if self.controls.image.value is None:
            raise ValueError(f"There is no image yet. {NO_IMAGE}")
        return self.controls.image.value

    def _source(self) -> Source:
        pixel_size = round(self.controls.pixel_size.value() / 1000, 9)
        return Source.take(self._image(), self._viewer, self.controls.colour.value, pixel_size)

    def _drawn(self, source: Source, types: tuple[str, ...], advice: str) -> dict[int, np.ndarray]:
        layer = self.controls.shapes.value
        shapes = {} if layer is None else drawn(layer, types, source.raster, self._viewer)
        if not shapes:
            raise ValueError(f"Nothing is drawn yet. {advice}")
        return shapes

    def _masked(self, box: Box, regions: list[np.ndarray]) -> Area:
        layer = self.controls.mask_layer.value
        mask = None if layer is None else Raster.of(layer, self._viewer)
        return Area(box, regions, mask, self.controls.leaves_out.value)

    def _area(self, source: Source) -> Area:
        place = self.controls.place.value
        if place == "regions":
            regions = list(self._drawn(source, REGION_TYPES, DRAW_REGION).values())
            return self._masked(box_around(np.concatenate(regions), source.shape), regions)
        if place == "view":
            return self._masked(box_around(source.raster.in_plane(view_corners(self._viewer)).T, source.shape), [])
        return self._masked((slice(0, source.shape[0]), slice(0, source.shape[1])), [])

    # The buttons

    def _start(self, stage: str, work: Callable[[Worker], Any], finish: Callable[[Any], None], on: Any = None) -> None:
        self._at_work_on = on
        self.runner.start(stage, work, finish)

    def _cancel(self) -> None:
        self.runner.cancel()
        self._say("Cancelled.")

    def _run(self) -> None:
        job, image, source = self.controls.job.value, self._image(), self._source()
        if job == "profile":
            self._run_profile(image, source)
            return
        area, settings, all_frames = self._area(source), self.controls.settings(), self.controls.all_frames.isChecked()
        screen_pixel = source.raster.screen_pixel(self._viewer)

        def work(worker: Worker) -> tuple[Source, Findings, Overlay | None]:
            examined = source.examine()
            findings = find(examined, area, settings, job == "restore", all_frames, worker)
            worker.stage = "Drawing"
            return (
                examined,
                findings,
                Overlay(findings, screen_pixel) if findings.restored or findings.count() else None,
            )

        self._start(JOBS[job].stage, work, lambda done: self._show_findings(image, settings.sigma, *done), image)

    def _show_findings(
        self, image: Image, given_sigma: Any, source: Source, findings: Findings, overlay: Overlay | None
    ) -> None:
        earlier = (overlay_of(layer) for layer in self._viewer.layers)
        hidden: dict[str, bool] = {}
        for old in {old for old in earlier if old and old.source is image}:
            hidden |= {kind: not layer.visible for kind, layer in old.withdraw(self._viewer).items()}
        if overlay:
            overlay.follow(image)
            overlay.show(self._viewer, hidden)
        if image is self.controls.image.value and given_sigma is None and findings.sigmas:
            self._show_estimate(float(np.median(findings.sigmas)), source)
        self._say(" ".join([words.summary(findings), *findings.notes]), overlay is None or bool(findings.notes))

    def _show_estimate(self, sigma: float, source: Source) -> None:
        self.controls.show_estimate(sigma, words.psf_width(sigma, source.calibration.spacing))

    def _run_profile(self, image: Image, source: Source) -> None:
        if self.plot:
            self.plot.hide()
        lines = self._drawn(source, ("line",), DRAW_LINE)
        ends = lines[max(lines.keys() & set(self.controls.shapes.value.selected_data) or lines)]
        area = self._masked(box_around(ends, source.shape, SURROUNDINGS), [])
        settings, breadth = self.controls.settings(), self.controls.breadth.value()

        def work(_: Worker) -> tuple[Source, Profile]:
            import linesr_napari._plot  # noqa: F401  Matplotlib is slow to load, so it is loaded here.

            examined = source.examine()
            return examined, resolve(examined, area, ends, breadth, settings)

        self._start(JOBS["profile"].stage, work, lambda done: self._show_profile(settings.sigma, *done), image)

    def _show_profile(self, given_sigma: Any, source: Source, profile: Profile) -> None:
        from linesr_napari._plot import ProfilePlot

        if self.plot is None:
            self.plot = ProfilePlot()
            self._layout.insertWidget(self._layout.indexOf(self.review), self.plot, 1)
        self.plot.show_profile(profile, self._viewer.theme)
        self.plot.show()
        if given_sigma is None:
            self._show_estimate(profile.sigma, source)
        self._say(profile.describe(), is_trouble=not len(profile.positions))

    def _draw(self) -> None:
        image, is_line = self._image(), self.controls.job.value == "profile"
        self._source()  # it refuses a view in which one cannot draw

        def begin() -> None:
            shapes = self.controls.shapes
            if shapes.value is None:
                shapes.value = add_drawing_layer(self._viewer, image)
            hand_over_tool(self._viewer, shapes.value, "add_line" if is_line else "add_rectangle")
            self._say(
                "Drag a line across the bundle, with some background at both ends."
                if is_line
                else f"Drag one or more rectangles over the image, then press “{self.run.text()}”."
            )

        self._start("Preparing", lambda _: prepare_tools(), partial(self._attempt, begin), image)

    def _copy_command(self) -> None:
        controls = self.controls
        source, settings, all_frames = self._source(), controls.settings(), controls.all_frames.isChecked()
        mask, caveats = controls.mask_layer.value, []
        if mask is not None and mask.source.path and not controls.leaves_out.value:
            settings = replace(settings, mask=Path(mask.source.path))
            caveats.append("It uses the mask as its file has it.")
        elif mask is not None:
            caveats.append("It has no mask: save the pixels to use as a TIFF, and add --mask with that file.")
        if controls.place.value != "whole":
            caveats.append("It works on the whole image.")

        def copy(done: tuple[str, str]) -> None:
            command, advice = done
            if clipboard := QApplication.clipboard():
                clipboard.setText(command)
            self._say(" ".join([f"Copied: {command}\n{advice}", *caveats]))

        self._start("Copying", lambda _: equivalent_command(source.examine(), settings, all_frames), copy)

    def _export(self) -> None:
        overlay = self.review.overlay
        if not overlay or not (chosen := QFileDialog.getExistingDirectory(self, "Folder for the tables and ROIs")):
            return
        folder, tables, sizes = Path(chosen), overlay.remaining(), overlay.findings.sizes
        if present := [name for name in export_writers(tables, sizes) if (folder / name).exists()]:
            answer = QMessageBox.question(self, "Replace files?", f"Replace {', '.join(present)} in {folder}?")
            if answer != QMessageBox.StandardButton.Yes:
                self._say("Nothing was exported. Choose another folder.")
                return
        self._start(
            "Exporting",
            lambda _: export(folder, tables, sizes),
            lambda names: self._say(f"Saved {', '.join(names)} in {folder}."),
        )
