"""Repair plans with the least life-cycle cost.

A plan is arcs x years of the age that has been taken off so far. It never falls from one year to the next.
"""
