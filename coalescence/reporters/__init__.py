"""Reporters: classes that read a run, live or on replay. docs/reporters.md describes the protocol."""
