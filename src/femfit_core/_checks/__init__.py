"""Conformance checks for elements, rules and fitters."""
