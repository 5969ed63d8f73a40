"""Columns that stand for an optional one under another name, and would be ignored."""

from difflib import get_close_matches

from pyrel.inputs.table import Table, TableForm

_MISTYPED = 0.85  # the likeness of two names, as difflib measures it
_OTHER_NAMES = {
    "travel_slots": "slots travel_time time free_flow_time duration minutes travel_minutes",
    "price_floor": "floor min_price price_min minimum_price",
    "price_cap": "cap max_price price_max maximum_price",
    "last_slot": "end_slot to_slot slot_end until until_slot",
    "weight": "count frequency respondents",
}


def refuse_near_misses(table: Table, form: TableForm) -> None:
    others = [str(name) for name in table.frame.columns if name not in form.columns]
    for name in (each for each in _OTHER_NAMES if each in form.columns and each not in table):
        alike = [each for each in others if each in _OTHER_NAMES[name].split()]
        for heading in alike or get_close_matches(name, others, 1, _MISTYPED):
            unit = ", counted in slots" * (name == "travel_slots")
            table.fail(f"the column {heading} would be ignored; make it the column {name}{unit}, or remove it")
