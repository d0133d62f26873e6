"""One recording through the stages, in the order of docs/methods.md."""

from collections.abc import Iterator

from pipette_ca.calcium.along_scan import calibrate
from pipette_ca.calcium.occupancy import as_occupancy
from pipette_ca.calcium.references import overlay_references
from pipette_ca.fit.kinetics import follow_spots
from pipette_ca.fit.models import compare_models
from pipette_ca.fit.pattern import fit_pattern
from pipette_ca.fit.tilt import check_tilt
from pipette_ca.imaging.bleaching import measure_bleaching
from pipette_ca.imaging.crossings import leave_out_crossings, without_crossings
from pipette_ca.imaging.drift import correct_drift
from pipette_ca.imaging.frames import clean_frames
from pipette_ca.imaging.means import average_frames
from pipette_ca.imaging.offset import correct_jump
from pipette_ca.recording import Recording
from pipette_ca.response.axis import choose_axis, landmark_of
from pipette_ca.response.change import Response
from pipette_ca.response.footage import Footage, split_into_steps
from pipette_ca.response.pipette import locate_pipette
from pipette_ca.response.steps import find_steps
from pipette_ca.response.timing import time_course
from pipette_ca.response.window import stationary_window
from pipette_ca.results.pictures import pictures_of
from pipette_ca.results.result import Result
from pipette_ca.results.tables import tables_of
from pipette_ca.scan.sharpened import take_kymograph
from pipette_ca.scan.stationary import take_scan
from pipette_ca.theory.units import Medium


def prepare(recording: Recording, response: Response) -> Iterator[Footage]:
    """Once for a file: the axis, the cleaned frames, and the timing of each current."""
    stack, microscope, wanted = recording.stack, recording.microscope, recording.settings.scan
    axis = choose_axis(response, microscope, wanted, stack.name)
    frames = clean_frames(stack, recording.times_s, axis, response.active, microscope, wanted)
    steps = find_steps(frames, axis, response, recording.name, bool(recording.listed_steps))
    return split_into_steps(frames, axis, response, steps, recording.listed_steps)


def run_stages(recording: Recording, response: Response, footage: Footage) -> Result:
    """Once for each current. Both functions may raise ``NoPipette``."""
    microscope, wanted = recording.microscope, recording.settings.scan
    axis, timing, px_per_um = footage.axis, footage.timing, microscope.px_per_um

    # Where and when
    landmark = landmark_of(axis, response.change, px_per_um)
    frames = correct_drift(footage.frames, timing.on, landmark, px_per_um)
    frames = correct_jump(frames, axis, timing.on, timing.rest)
    course = time_course(frames, axis, timing)
    window = stationary_window(course, timing, wanted.window_s, recording.stack.name)
    bleaching = footage.bleaching or measure_bleaching(course, timing.times_s, window.frames)
    frames = frames.aligned_to(window.frames)
    clear = leave_out_crossings(frames, window.frames, timing.rest, px_per_um)
    means = average_frames(clear, window.frames, timing.rest)
    pipette = locate_pipette(means, axis, microscope, wanted.tilt_deg)

    # What the pipette shows
    scan = take_scan(clear, means, pipette, bleaching, microscope.blur_px)
    deconvolved = take_kymograph(frames, means, pipette, scan, bleaching, microscope)
    references = overlay_references(recording.references, frames, means, pipette.line)
    calcium = calibrate(scan, deconvolved, means, references, bleaching)

    # What that means
    occupancy = as_occupancy(scan.interior, scan.stretch, references, means)
    pattern = fit_pattern(occupancy)
    models = compare_models(occupancy, pattern, Medium.of(recording.settings))
    tilt = check_tilt(pattern, pipette)
    unsharpened = bleaching.undone(without_crossings(frames.sampled(scan.sampler), timing.on))
    spots = follow_spots(unsharpened, scan.position_um, pipette, pattern, timing, window.frames)

    # Each stage's record states its own columns and flags.
    where_and_when = [recording, response, footage.steps, frames, timing, window, bleaching]
    return Result.of(
        [*where_and_when, pipette, scan, calcium, occupancy, pattern, models, tilt],
        pictures=pictures_of(means, pipette, deconvolved, calcium, footage),
        **tables_of(scan, deconvolved, calcium, pattern, models, spots, timing),
    )
