"""Maths on arrays: stateful blocks and whole-record estimators. No sockets, files, threads or clocks."""
