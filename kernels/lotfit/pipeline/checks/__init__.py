"""Tests of whether a fitted model suits its lots."""
