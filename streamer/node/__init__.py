"""The processing node: chunks in; filtered signal, envelopes, bursts and status out."""
