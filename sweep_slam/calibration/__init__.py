"""Checks what each sensor claims against the sweeps, and finds the settings that correct it."""
