"""The checks that every entry point puts its tables and options through."""
