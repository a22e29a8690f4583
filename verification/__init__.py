"""The statistical suite. docs/verification.md describes it."""
