"""Cheap runs that help expensive ones."""
