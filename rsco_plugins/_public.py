"""Keeps private module names out of users' pickles."""

import sys


def publish(package: str) -> None:
    """Make each class in a package's `__all__` pickle under the package's own name."""
    module = sys.modules[package]
    for name in module.__all__:
        if isinstance(member := getattr(module, name), type):
            member.__module__ = package
