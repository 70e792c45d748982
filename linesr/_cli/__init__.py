"""The `linesr` command."""
