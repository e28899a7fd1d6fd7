"""Readers for files as people save them: text, tables, XML, maps."""
