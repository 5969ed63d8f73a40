"""Whether the weights of a path's cost and the network's columns go together."""

import numpy as np

from pyrel.equilibrium.problem.access import toll_column
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError, counted, first_few, warn


def notes_on_costs(traffic: Traffic) -> list[str]:
    """Refuse tolls that have no value, and a cost of distance with no lengths. Warn of weights that have no effect."""
    network, classes, notes = traffic.layout.network, traffic.classes, []
    if unvalued := [each for each in classes if not each.settings.tolls_valued and each.costs.toll.any()]:
        names = first_few([each.settings.name for each in unvalued])
        whose = f" to class {names}" * (len(unvalued) < len(classes))
        raise InputError(
            f"{_tolls(traffic, unvalued)} have no value in time{whose}. Give --value-of-time, the money that one unit "
            "of time is worth, or its inverse --toll-factor. If drivers are to ignore tolls, give --toll-factor 0"
        )
    weights = [each.settings.cost_weights for each in classes]
    if "length" not in network.given_columns and any(each.distance_factor for each in weights):
        raise InputError(f"{network.source}: distance_factor needs a column length; add one, or leave the factor out")
    has_tolls = "toll" in network.given_columns or any(toll_column(network, each.settings) for each in classes)
    if not has_tolls and any(each.settings.expects_tolls for each in classes):
        notes.append(f"toll_factor has no effect: {network.source} has no toll column")
    if not traffic.times.random and any(each.risk_sd or each.risk_variance for each in weights):
        notes.append("risk has no effect while times are certain: give a demand_cv or a capacity_cv")
    return list(map(warn, notes))


def _tolls(traffic: Traffic, classes: list[ClassState]) -> str:
    network = traffic.layout.network
    tolled = network.link_id[traffic.layout.on_links(np.sum([np.abs(each.costs.toll) for each in classes], axis=0)) > 0]
    return f"{network.source}: the tolls on {counted(len(tolled), 'link')} ({first_few(tolled.tolist())})"
