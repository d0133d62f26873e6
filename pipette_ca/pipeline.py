"""One recording through the stages, in the order of docs/methods.md."""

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
from pipette_ca.response.pipette import locate_pipette
from pipette_ca.response.timing import time_course, time_response
from pipette_ca.response.window import stationary_window
from pipette_ca.results.pictures import pictures_of
from pipette_ca.results.result import Result
from pipette_ca.results.tables import tables_of
from pipette_ca.scan.sharpened import take_kymograph
from pipette_ca.scan.stationary import take_scan
from pipette_ca.theory.units import Medium


def run_stages(recording: Recording, response: Response) -> Result:
    """``response`` is the first look, from response/change.py. May raise ``NoPipette``."""
    stack, times_s, microscope = recording.stack, recording.times_s, recording.microscope
    settings, wanted, px_per_um = recording.settings, recording.settings.scan, microscope.px_per_um

    # Where and when
    axis = choose_axis(response, microscope, wanted, stack.name)
    frames = clean_frames(stack, times_s, axis, response.active, microscope, wanted.background_px)
    timing = time_response(frames, axis, response)
    landmark = landmark_of(axis, response.change, px_per_um)
    frames = correct_drift(frames, timing.on, landmark, px_per_um)
    frames = correct_jump(frames, axis, timing.on, timing.rest)
    course = time_course(frames, axis, response, timing)
    window = stationary_window(course, timing, wanted.window_s, stack.name)
    bleaching = measure_bleaching(course, times_s, window.frames)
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
    models = compare_models(occupancy, pattern, Medium.of(settings))
    tilt = check_tilt(pattern, pipette)
    unsharpened = bleaching.undone(without_crossings(frames.sampled(scan.sampler), timing.on))
    spots = follow_spots(unsharpened, scan.position_um, pipette, pattern, timing, window.frames)

    # Each stage's record states its own columns and flags.
    where_and_when = [recording, response, frames, timing, window, bleaching, pipette]
    return Result.of(
        [*where_and_when, scan, calcium, occupancy, pattern, models, tilt],
        pictures=pictures_of(means, pipette, deconvolved, calcium, times_s),
        **tables_of(scan, deconvolved, calcium, pattern, models, spots, times_s),
    )
