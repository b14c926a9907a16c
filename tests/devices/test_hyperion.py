"""The bytes here are laid out by offset from the protocol's description, not by the emulator's encoder."""

import socket
import struct
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eyecell.devices.hyperion import parse_peaks, take_response
from eyecell.devices.instruments import free_port, start_emulator
from eyecell.devices.interrogator import InterrogatorDriver
from eyecell.devices.settings import Instrument, InterrogatorSettings
from eyecell.errors import DeviceError
from eyecell.signals import Wavelengths
from support.instruments import FIBRE, poll_until


def content(channels=(FIBRE, FIBRE, FIBRE), sequence=2**40, header_length=56):
    header = bytearray(header_length)
    struct.pack_into("<H", header, 0, header_length)
    struct.pack_into("<QII", header, 8, sequence, 1_700_000_000, 250_000_000)
    struct.pack_into(f"<{len(channels)}H", header, 24, *map(len, channels))
    return bytes(header) + b"".join(struct.pack("<d", nm) for peaks in channels for nm in peaks)


def response(data=b"", message=b"", status=0):
    return bytes([status, 0]) + len(message).to_bytes(2, "little") + len(data).to_bytes(4, "little") + message + data


@pytest.fixture
def instrument():
    """Answers the enabling command, and then sends each connection's chunks. A connection's end drops the link."""
    port, heard = free_port(), []
    commands, stream = (socket.create_server(("127.0.0.1", number)) for number in (port, port + 1))

    def serve(answer, connections):
        for chunks in connections:
            with commands.accept()[0] as asker, stream.accept()[0] as reader:
                heard.append(asker.recv(100))
                asker.sendall(answer)
                for chunk in chunks:
                    reader.sendall(chunk) if chunk else time.sleep(1)
                    time.sleep(0.005)

    def start(*connections, answer=b""):
        threading.Thread(target=serve, args=(answer or response(message=b"ok"), connections), daemon=True).start()
        return Instrument("hyperion", "127.0.0.1", port), heard

    yield start
    commands.close()
    stream.close()


@pytest.mark.parametrize("header_length", [56, 64])
def test_a_sample_is_read_from_its_documented_offsets(header_length):
    sample = parse_peaks(content(([1529.1], *[[]] * 14, FIBRE), header_length=header_length))
    assert (sample.sequence, sample.time) == (2**40, 1_700_000_000.25)
    assert [(1e9 * sample.peaks[k]).round(6).tolist() for k in (0, 1, 15)] == [[1529.1], [], FIBRE]


@given(st.binary(max_size=200))
def test_arbitrary_bytes_are_refused_as_a_sample(data):
    with pytest.raises(DeviceError):
        parse_peaks(content()[:-1] + data[: len(data) // 8 * 8])


def test_a_silly_length_field_is_refused_at_once():
    with pytest.raises(DeviceError, match="length field 4294967295"):
        take_response(bytearray(b"\0\0\0\0\xff\xff\xff\xff"))


def test_the_driver_joins_and_splits_packets_reconnects_and_spoils_only_the_bad_peaks(instrument, tool):
    channels = (FIBRE[1:], [1529.1, np.nan, 1553.3], [1510.0, *FIBRE])
    one, two, six = (response(content(channels, number)) for number in (1, 2, 6))
    address, heard = instrument([one[:5], one[5:] + two + six[:30]], [six])
    driver = InterrogatorDriver(InterrogatorSettings(batch=1), tool.fbg, address, time.time)
    batches = poll_until(driver, lambda batches: len(batches) == 3)
    driver.close()
    assert heard[0] == b"\0\0\x18\0\0\0\0\0#EnablePeakDataStreaming"
    assert [batch.lost for batch in batches] == [0, 0, 3]
    expected = [np.nan, 1545.2, 1553.3, 1529.1, np.nan, 1553.3, *FIBRE]
    assert 1e9 * batches[2].values[0] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("answer", "problem"), [(response(message=b"Laser is warming up", status=3), "status 3: b'Laser"), (b"", "silent")]
)
def test_a_refusal_and_silence_are_reported(instrument, tool, answer, problem):
    driver = InterrogatorDriver(
        InterrogatorSettings(timeout=0.2), tool.fbg, instrument([b""], answer=answer)[0], time.time
    )
    poll_until(driver, lambda _: driver.failures)
    assert problem in driver.problem


@pytest.mark.parametrize("kind", ["sm130", "sm130-streamed", "hyperion"])
def test_a_burst_of_samples_from_each_emulator_arrives_whole_and_in_order(tool, kind):
    emulator = start_emulator(kind, tool.fbg, free_port())
    driver = InterrogatorDriver(
        InterrogatorSettings(batch=100), None, Instrument(kind, "127.0.0.1", emulator.port), lambda: 0.0
    )
    poll_until(driver, lambda _: emulator.buffers)
    count = 5000
    values = np.ravel(tool.fbg.wavelengths) + np.random.default_rng(0).normal(0, 1e-10, (count, 9))
    values[3, 4] = np.nan
    emulator.feed(Wavelengths(np.arange(1, count + 1) / 1000, values))
    batches = poll_until(driver, lambda _: driver.received == count)
    driver.close()
    emulator.close()
    np.testing.assert_allclose(np.vstack([batch.values for batch in batches]), values, rtol=0, atol=1e-15)
    assert driver.lost == 0
    assert driver.windows.names[2:4] == ["ch1_3", "ch2_1"]
