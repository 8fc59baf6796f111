"""Encode once, plan tiles, compute them on a back end, and deliver them to a sink."""
