"""The stages of the `screening` method. docs/screening.md gives the reasons for each."""
