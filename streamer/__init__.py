"""The bus, its client, the node and the daemon."""
