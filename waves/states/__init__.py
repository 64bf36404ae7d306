"""Constant states: all of them, and the two that a wave joins."""
