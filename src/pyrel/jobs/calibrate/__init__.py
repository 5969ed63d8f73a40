"""Fitting a model to measured travel times and to traffic counts, and testing it on what it was not fitted to."""

from pyrel.jobs.calibrate import figures, summary
from pyrel.jobs.calibrate.model_files import FOLDER, study_file
from pyrel.jobs.calibrate.parameters import CalibrateParameters
from pyrel.jobs.calibrate.result import CalibrateResult
from pyrel.jobs.calibrate.run import calibrate
from pyrel.jobs.common.assignment.record import assignment_job

JOB = assignment_job(
    name="calibrate",
    function=calibrate,
    parameters=CalibrateParameters,
    result=CalibrateResult,
    headline=summary.headline,
    lines=summary.summary_lines,
    figures=figures.FIGURES,
    maps=figures.maps,
    report_tables=figures.tables,
    about="A traffic model was fitted to measurements, and then tested on measurements that it had not seen. Those "
    "tests say how far to trust its predictions.",
    progress_line="Round {}: {}",
    folder=FOLDER,
    texts=study_file,
    sweepable=False,
)
