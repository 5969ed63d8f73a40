"""Traffic counts beside a model: what each count is of, and the figures by which agencies validate."""
