"""Path flows, dispersion and counting error from daily counts."""

from dataclasses import replace

from pyrel.jobs import assign
from pyrel.jobs.common.assignment.figures import trip
from pyrel.jobs.common.figures import convergence
from pyrel.jobs.estimate import figures, summary
from pyrel.jobs.estimate.parameters import EstimateParameters
from pyrel.jobs.estimate.result import EstimateResult
from pyrel.jobs.estimate.run import estimate

JOB = replace(
    assign.JOB,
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
    key_figures=("dispersion", *assign.JOB.key_figures),
)
