"""The equilibrium, with the mean and spread of travel times."""

from pyrel.jobs.assign.parameters import AssignJobParameters
from pyrel.jobs.assign.run import assign
from pyrel.jobs.common.assignment import figures, summary
from pyrel.jobs.common.assignment.result import ASKED_TABLES
from pyrel.jobs.common.equilibrium_result import Result
from pyrel.jobs.common.figures import convergence
from pyrel.jobs.common.maps import equilibrium_maps
from pyrel.jobs.common.record import Job

JOB = Job(
    name="assign",
    function=assign,
    parameters=AssignJobParameters,
    result=Result,
    headline=summary.headline,
    lines=summary.summary_lines,
    figures={"trip": figures.trip, "trip_times": figures.trip_times, "convergence": convergence},
    maps=equilibrium_maps,
    report_tables=figures.corridors,
    about="A traffic model has found the routes that drivers take when each chooses what suits them best. This page "
    "shows the flows and the travel times that follow.",
    key_figures=("total_time", "trip_time_p95"),
    totals=("total_time", "total_cost", "trips", "trip_time_mean", "trip_time_sd", "trip_time_p95", "gap"),
    more_tables=ASKED_TABLES,
    warm_starts=True,
)
