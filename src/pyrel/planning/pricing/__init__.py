"""Tolls by route and time. A *cell* is one segment in one slot: number `slot · segments + segment`, from 0."""
