"""Emulated boards: the bytes that each sends, and how it answers commands. No port is involved.

Sample `n` of every board is known: `counts(n)` is what its converter read, and `values(n)` what a user
should get. A board starts again from `reset`, as after a power cut.
"""

import binascii
import struct


class Board:
    """One that streams from power-up and takes no commands."""

    protocol = ""
    rate, width, bits, baud = 1000.0, 1, 10, 115200
    streams_at_once = True

    def __init__(self, **settings):
        vars(self).update(settings)
        self.options = {"protocol": self.protocol}
        self.reset()

    def reset(self):
        self.streaming, self.first, self._command = self.streams_at_once, 0, b""

    def counts(self, n):
        """The first channel counts the samples; the others take on every byte value sooner or later."""
        return [(n * (2 * channel * 9973 + 1) + 37 * channel) % 2**self.bits for channel in range(self.width)]

    def values(self, n):
        return self.counts(n)

    def frame(self, n):
        raise NotImplementedError

    def receive(self, byte, n):
        """The reply to one byte that comes just before sample `n`."""
        return b""

    def _line(self, byte):
        """A whole command, once its newline has come."""
        self._command += bytes([byte])
        if byte != 10:
            return None
        line, self._command = self._command.strip(), b""
        return line


class Text(Board):
    protocol, width, labels, ending = "text", 2, (), "\r\n"

    def frame(self, n):
        prefixes = [f"{label}:" for label in self.labels] or [""] * self.width
        fields = (f"{prefix}{count}" for prefix, count in zip(prefixes, self.counts(n), strict=True))
        return (",".join(fields) + self.ending).encode()


class Bitalino(Board):
    protocol, width, streams_at_once = "bitalino", 6, False
    ports = range(6)
    threshold_set = False

    def counts(self, n):
        every = super().counts(n)
        return [every[port] >> (0 if at < 4 else 4) for at, port in enumerate(self.ports)]

    def digital(self, n):
        return [n >> bit & 1 for bit in (2, 3, 4, 5)]

    def values(self, n):
        steps = [1024] * 4 + [64] * 2
        analog = [(count / steps[at] - 0.5) * 3300 / 1009 for at, count in enumerate(self.counts(n))]
        return analog + self.digital(n)

    def frame(self, n):
        counts = self.counts(n)
        bits = f"{(n - self.first) % 16:04b}0000" + "".join(map(str, self.digital(n)))
        bits += "".join(f"{count:010b}" if at < 4 else f"{count:06b}" for at, count in enumerate(counts))
        size = -(-len(bits) // 8)
        frame = bytearray(int(bits.ljust(8 * size, "0"), 2).to_bytes(size, "little"))
        rest = int.from_bytes(frame, "big")
        while rest > 15:
            rest ^= 0x13 << (rest.bit_length() - 5)
        frame[-1] |= rest
        return bytes(frame)

    def receive(self, byte, n):
        if byte == 0xFF or (self.streaming and byte == 0):
            self.streaming = False
        elif self.streaming:
            pass
        elif byte == 0x07:
            return b"BITalino_v5.2\n"
        elif byte & 0x3F == 3:
            self.rate = 10.0 ** (byte >> 6)
        elif byte & 3 == 1:
            self.ports = [port for port in range(6) if byte >> (2 + port) & 1]
            self.streaming, self.first = True, n
        elif byte & 3 == 0:
            self.threshold_set = True
        return b""


class Cyton(Board):
    protocol, rate, width, bits, streams_at_once = "cyton", 250.0, 8, 24, False
    daisy = analog = grounded = False
    firmware = b"Firmware: v3.1.2\n"
    """A reset keeps `analog`. Firmware before version 3 takes a 0 as the command to ground the inputs."""

    def reset(self):
        super().reset()
        self.gain, self.setups = 24, []

    def counts(self, n):
        return [n, *(count - 2**23 for count in super().counts(n * 101)[1:])]

    def accel(self, n):
        """Its newest reading, in counts."""
        return [n // 10 % 8000 + 1, -4000, 8000]

    def values(self, n):
        signals = [count * 4500 / self.gain / (2**23 - 1) for count in self.counts(n)]
        return signals + [count / 8000 for count in self.accel(n)]

    def frame(self, n):
        signals = b"".join(count.to_bytes(3, "big", signed=True) for count in self.counts(n))
        aux = struct.pack(">3h", *self.accel(n)) if n % 10 == 0 else bytes(6)
        return bytes([0xA0, (n - self.first) % 256]) + signals + aux + (b"\xc1" if self.analog else b"\xc0")

    def receive(self, byte, n):
        letter = chr(byte)
        if self._command == b"/":
            self.analog, self._command = letter == "2", b""
            return b"Success: default$$$"
        if self._command or letter == "x":
            self._command += bytes([byte])
            if len(self._command) < 9:
                return b""
            self.setups.append(self._command.decode())
            self.gain, self._command = (1, 2, 4, 6, 8, 12, 24)[self._command[3] - 48], b""
            return b"Success: Channel set$$$"
        if letter in "bs":
            self.first = self.first if self.streaming else n
            self.streaming = letter == "b"
        elif letter == "/" and b"v3" in self.firmware:
            self._command = b"/"
        elif letter == "0":
            self.grounded = True
        elif letter == "v":
            self.reset()
            daisy = b"On Daisy ADS1299 Device ID: 0x3E\n" * self.daisy
            banner = b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\n"
            return banner + daisy + b"LIS3DH Device ID: 0x33\n" + self.firmware + b"$$$"
        elif letter in "dC" and not self.streaming:
            return b"updating channel settings to default$$$" if letter == "d" else b"16$$$"
        return b""


class SpikerShield(Board):
    protocol, width, baud, product = "spikershield", 2, 230400, b"MUSCLESS"

    @property
    def rate(self):
        """A shield's timer runs at 16 MHz / 8, and is set to 199 steps for each channel."""
        return 16e6 / 8 / (199 * self.width) if self.product == b"MUSCLESS" else 5000.0

    @staticmethod
    def message(text):
        return bytes.fromhex("FFFF010180FF") + text + bytes.fromhex("FFFF010181FF")

    def frame(self, n):
        frame = bytearray(part for count in self.counts(n) for part in divmod(count, 128))
        frame[0] |= 0x80
        return bytes(frame)

    def receive(self, byte, n):
        line = self._line(byte) or b""
        if line.startswith(b"c:"):
            self.width = int(line[2:-1])
        elif line in (b"start:;", b"h:;") and self.product != b"MUSCLESS":
            self.streaming = line == b"start:;"
        return self.message(b"HWT:%b;" % self.product) if line == b"b:;" else b""


class Chords(Board):
    protocol, rate, width, bits, baud, streams_at_once = "chords", 500.0, 6, 14, 230400, False
    name = b"UNO-R4"

    def frame(self, n):
        return struct.pack(f">HB{self.width}HB", 0xC77C, n % 256, *self.counts(n), 1)

    def receive(self, byte, n):
        line = self._line(byte)
        if line in (b"START", b"STOP"):
            self.streaming = line == b"START"
        return self.name + b"\r\n" if line == b"WHORU" else b""


class Olimex(Board):
    protocol, rate, width, baud = "olimex", 250.0, 6, 57600

    def values(self, n):
        return [*self.counts(n), n // 100 % 16]

    def frame(self, n):
        return struct.pack(">HBB6HB", 0xA55A, 2, n % 256, *self.values(n))


class WitMotion(Board):
    protocol, rate, width, bits = "witmotion", 100.0, 9, 15
    types = (0x51, 0x52, 0x53, 0x54)

    def values(self, n):
        ranges = [16] * 3 + [2000] * 3 + [180] * 3
        values = [count * ranges[at] / 32768 for at, count in enumerate(self.counts(n))]
        return [value for at, value in enumerate(values) if 0x51 + at // 3 in self.types]

    def frame(self, n):
        counts = [*self.counts(n), 1, 2, 3]
        bodies = (
            struct.pack("<BB4h", 0x55, kind, *counts[3 * (kind - 0x51) :][:3], 2500) for kind in self.types
        )
        return b"".join(body + bytes([sum(body) % 256]) for body in bodies)


class Binary(Board):
    """Eight signed channels, a 16-bit counter and a CRC."""

    protocol, width, bits = "binary", 8, 16

    def __init__(self, **settings):
        super().__init__(**settings)
        fields = [{"type": "u16", "role": "counter"}, {"name": "emg", "type": "i16", "count": self.width}]
        self.options["frame"] = {"start": "AA 55", "fields": fields, "check": "crc16-ccitt", "check_from": 2}

    def counts(self, n):
        return [count - 65536 * (count > 32767) for count in super().counts(n)]

    def frame(self, n):
        body = struct.pack(f"<H{self.width}h", (n - self.first) % 65536, *self.counts(n))
        return b"\xaa\x55" + body + struct.pack("<H", binascii.crc_hqx(body, 0xFFFF))


BOARDS = [Text, Bitalino, Cyton, SpikerShield, Chords, Olimex, WitMotion, Binary]
