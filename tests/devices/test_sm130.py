"""The bytes here are laid out by offset from the protocol's description, not by the emulator's encoder."""

import socket
import struct
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eyecell.devices.interrogator import ClockMap, InterrogatorDriver, assign_peaks
from eyecell.devices.settings import Instrument, InterrogatorSettings
from eyecell.devices.sm130 import Sm130, parse_sample, take_reply
from eyecell.devices.sm130_emulator import Sm130Emulator
from eyecell.errors import DeviceError
from eyecell.signals import Wavelengths
from support.instruments import FIBRE, poll_until


def payload(channels=(FIBRE, FIBRE, FIBRE, []), sequence=7, error=0):
    header = bytearray(88)
    struct.pack_into("<4H", header, 16, *map(len, channels))
    struct.pack_into("<III", header, 28, sequence, 250_000, 1_700_000_000)
    header[47], header[48] = error, 100
    struct.pack_into("<I", header, 72, 1_000_000)
    return bytes(header) + b"".join(struct.pack("<I", round(nm * 1e6)) for peaks in channels for nm in peaks)


def framed(data):
    return f"{len(data):010d}".encode() + data


@pytest.fixture
def scripted():
    """A server that gives each connection a list of chunks, one for each request or as they stand, and then closes."""
    listener = socket.create_server(("127.0.0.1", 0))

    def serve(connections):
        for replies in connections:
            with listener.accept()[0] as peer:
                for chunks in replies:
                    peer.recv(64)
                    for chunk in chunks:
                        peer.sendall(chunk)
                        time.sleep(0.005)

    def start(*connections):
        threading.Thread(target=serve, args=(connections,), daemon=True).start()
        return listener.getsockname()

    yield start
    listener.close()


def test_a_sample_is_read_from_its_documented_offsets():
    assert len(payload()) == 124
    sample = parse_sample(payload(([1529.1], [], FIBRE, [1560.0])))
    assert (sample.sequence, sample.time) == (7, 1_700_000_000.25)
    assert [(1e9 * peaks).round(6).tolist() for peaks in sample.peaks] == [[1529.1], [], FIBRE, [1560.0]]


def test_a_sample_with_an_error_code_has_no_peaks():
    assert sum(map(len, parse_sample(payload(error=129)).peaks)) == 0


def test_joined_replies_and_a_count_padded_with_spaces_are_taken_one_by_one():
    buffer = bytearray(b"         2ab" + framed(b"cde") + b"00000")
    assert [take_reply(buffer) for _ in range(3)] == [b"ab", b"cde", None]


@pytest.mark.parametrize("count", [b"9999999999", b"-000000001", b"HTTP/1.1 4", b" " * 10])
def test_a_silly_length_field_is_refused(count):
    with pytest.raises(DeviceError, match="length field"):
        take_reply(bytearray(count))


@given(st.binary(max_size=200))
def test_arbitrary_bytes_are_refused_as_a_sample(data):
    with pytest.raises(DeviceError):
        parse_sample(data + b"!")


def test_a_lost_or_extra_peak_spoils_only_its_own_grating(tool):
    sample = parse_sample(payload((FIBRE[1:], [1529.1, 1545.2, 1545.9, 1553.3], [1510.0, *FIBRE], [])))
    expected = [np.nan, 1545.2, 1553.3, 1529.1, np.nan, 1553.3, *FIBRE]
    assert 1e9 * np.array(assign_peaks(sample.peaks, tool.fbg)) == pytest.approx(expected, nan_ok=True)


def test_the_driver_joins_split_packets_reconnects_and_counts_the_gap(scripted, tool):
    first, second = framed(payload(sequence=1)), framed(payload(sequence=6))
    address = scripted([[first[:4], first[4:50], first[50:]], [second[:30]]], [[second]])
    driver = InterrogatorDriver(InterrogatorSettings(batch=1), tool.fbg, address, time.monotonic)
    batches = poll_until(driver, lambda batches: len(batches) == 2)
    driver.close()
    assert [batch.lost for batch in batches] == [0, 4]
    assert 1e9 * batches[1].values[0] == pytest.approx(FIBRE * 3)


@pytest.mark.parametrize("counted", [True, False], ids=["token in the count", "token after it"])
def test_a_stream_is_read_wherever_its_tokens_are_and_however_it_is_cut(scripted, tool, counted):
    frames = [payload(sequence=number) for number in (1, 2, 2, 4)]
    stream = b"".join(framed(data + b"XXXXXXXX") if counted else framed(data) + b"XXXXXXXX" for data in frames)
    address = scripted([[framed(b"Streaming data enabled.\n")], [stream[:137], stream[137:300], stream[300:]], []])
    driver = InterrogatorDriver(
        InterrogatorSettings(batch=1), tool.fbg, Instrument("sm130-streamed", *address), time.time
    )
    batches = poll_until(driver, lambda batches: len(batches) == 3)
    driver.close()
    assert [batch.lost for batch in batches] == [0, 0, 1]
    assert 1e9 * np.vstack([batch.values for batch in batches]) == pytest.approx(np.array([FIBRE * 3] * 3))


def test_a_refused_stream_is_named(scripted, tool):
    address = scripted([[framed(b"!Invalid command or argument")]])
    driver = InterrogatorDriver(InterrogatorSettings(), tool.fbg, Instrument("sm130-streamed", *address), time.time)
    poll_until(driver, lambda _: driver.failures)
    assert "Invalid command" in driver.problem


def test_silence_is_reported(tool):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        driver = InterrogatorDriver(InterrogatorSettings(timeout=0.15), tool.fbg, mute.getsockname(), time.monotonic)
        poll_until(driver, lambda _: "silent" in driver.problem)
    assert driver.problem == "the interrogator has been silent for 0.15 s"


def test_an_absent_instrument_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(DeviceError, match=r"cannot reach the interrogator at 127\.0\.0\.1:\d+: Connection refused"):
            Sm130(*closed.getsockname(), 1.0)


def test_every_sample_fed_to_the_emulator_comes_out_of_the_driver(tool):
    emulator = Sm130Emulator(tool.fbg)
    driver = InterrogatorDriver(
        InterrogatorSettings(clock="instrument"), tool.fbg, ("127.0.0.1", emulator.port), lambda: 0.0
    )
    poll_until(driver, lambda _: emulator.buffers)
    values = np.ravel(tool.fbg.wavelengths) + np.random.default_rng(0).normal(0, 1e-10, (500, 9))
    values[3, 4] = np.nan
    emulator.feed(Wavelengths(np.arange(1, 501) / 1000, values))
    batches = poll_until(driver, lambda batches: len(batches) == 50)
    with socket.create_connection(("127.0.0.1", emulator.port)) as other:
        other.sendall(b"#NONSENSE\n")
        assert other.recv(100) == framed(b"!Invalid command or argument\n")
    driver.close()
    emulator.close()
    assert np.vstack([batch.values for batch in batches]) == pytest.approx(values, rel=0, abs=1e-15, nan_ok=True)
    assert np.hstack([batch.stamps for batch in batches]) == pytest.approx(np.arange(1, 501) / 1000)
    assert driver.lost == 0


def test_instrument_time_is_mapped_without_the_networks_jitter_and_follows_a_step():
    clock, delays = ClockMap(), np.random.default_rng(0).exponential(0.003, 500)
    stamps = [clock.to_host(5000 + k / 100, 20 + k / 100 + delay) for k, delay in enumerate(delays)]
    assert stamps[100:] == pytest.approx(20 + np.arange(100, 500) / 100, abs=1e-3)
    assert clock.to_host(3.0, 25.0) == 25.0
