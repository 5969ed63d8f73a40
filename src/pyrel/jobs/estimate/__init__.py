"""Path flows, dispersion and counting error from daily counts."""

from pyrel.jobs.common.assignment.figures import trip
from pyrel.jobs.common.assignment.record import KEY_FIGURES, assignment_job
from pyrel.jobs.common.figures import convergence
from pyrel.jobs.estimate import figures, summary
from pyrel.jobs.estimate.parameters import EstimateParameters
from pyrel.jobs.estimate.result import EstimateResult
from pyrel.jobs.estimate.run import estimate

JOB = assignment_job(
    name="estimate",
    function=estimate,
    parameters=EstimateParameters,
    result=EstimateResult,
    headline=summary.headline,
    lines=summary.summary_lines,
    figures={"detectors": figures.detectors, "trip": trip, "convergence": convergence},
    maps=figures.maps,
    about="Daily traffic counts were used to find how much flows vary from day to day. A traffic model then gives the "
    "travel times that follow from that variation.",
    key_figures=("dispersion", *KEY_FIGURES),
    warm_starts=True,
)
