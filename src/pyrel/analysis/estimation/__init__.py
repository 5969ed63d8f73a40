"""Path flows, dispersion and counting error from daily counts."""
