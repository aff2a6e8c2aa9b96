"""The fused path: record a function, differentiate the record, run it in one kernel."""
