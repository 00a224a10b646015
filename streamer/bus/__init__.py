"""The ZeroMQ bus: addresses, keys, the wire format, and the sockets of the daemon."""
