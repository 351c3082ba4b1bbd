"""Stimulus and event tables, as editors and spreadsheets save them."""
