"""Sources on other machines: the publisher, its protocol, and the daemon's end of it."""
