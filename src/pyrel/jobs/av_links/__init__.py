"""Which links to reserve for automated vehicles."""

from pyrel.jobs.av_links import figures, summary
from pyrel.jobs.av_links.parameters import AvLinksParameters
from pyrel.jobs.av_links.result import AvLinksResult
from pyrel.jobs.av_links.run import av_links
from pyrel.jobs.common.assignment.figures import trip
from pyrel.jobs.common.assignment.record import KEY_FIGURES, assignment_job
from pyrel.jobs.common.figures import convergence

JOB = assignment_job(
    name="av-links",
    function=av_links,
    parameters=AvLinksParameters,
    result=AvLinksResult,
    headline=summary.headline,
    lines=summary.summary_lines,
    figures={"designs": figures.designs, "trip": trip, "convergence": convergence},
    maps=figures.maps,
    about="A traffic model with both automated vehicles and human drivers was solved for many sets of links that are "
    "closed to human drivers. This page shows the best set that was found.",
    progress_line="Equilibrium {}: gap {:.2e}",
    key_figures=("gain", *KEY_FIGURES),
)
