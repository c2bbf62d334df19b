"""The built-in problems. Import them from `rsco_plugins`."""
