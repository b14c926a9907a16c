import pytest

from eyecell.errors import GraphError
from eyecell.sim.pacer import Pacer
from eyecell.sim.settings import SimSettings


class Stopwatch:
    now = 0.0

    def __call__(self):
        return self.now


def test_time_waits_for_every_follower_to_finish_that_very_reading():
    pacer = Pacer(SimSettings(real_time_factor=0), {"slam": "camera", "fusion": "arm"})
    assert pacer.waiting_for == ["fusion", "slam"]
    for node in pacer.waiting_for:
        pacer.acknowledge(node, 0.0)
    pacer.expect("camera", 0.5)
    pacer.acknowledge("slam", 0.4)
    assert not pacer.take_tick()
    pacer.acknowledge("slam", 0.5)
    assert pacer.take_tick()


def test_the_real_time_factor_bounds_the_rate():
    clock, ticks = Stopwatch(), 0
    pacer = Pacer(SimSettings(real_time_factor=0.5), {}, clock)
    while clock.now < 0.999:
        ticks += pacer.take_tick()
        clock.now += 0.001
    assert ticks == 50


def test_a_paused_simulator_takes_exactly_the_steps_asked_for():
    pacer = Pacer(SimSettings(real_time_factor=0, start_paused=True), {})
    assert not pacer.take_tick()
    pacer.allow(3)
    assert sum(pacer.take_tick() for _ in range(10)) == 3


def test_a_node_that_hangs_is_named():
    clock = Stopwatch()
    pacer = Pacer(SimSettings(patience=5), {"slam": "camera"}, clock)
    pacer.check_timeout()
    clock.now = 6
    with pytest.raises(GraphError, match="no answer from slam for 5 s"):
        pacer.check_timeout()


def started(followers, clock, **settings):
    pacer = Pacer(SimSettings(**{"real_time_factor": 0, **settings}), followers, clock)
    for node in followers:
        pacer.acknowledge(node, 0.0)
    assert pacer.take_tick()
    return pacer


def test_a_node_that_was_left_behind_is_waited_for_again_once_it_answers():
    pacer = started({"slam": "camera"}, clock := Stopwatch(), patience=2, leave_behind=True)
    pacer.expect("camera", 0.5)
    clock.now = 3
    assert pacer.check_timeout() == ["slam"]
    pacer.expect("camera", 0.6)
    assert pacer.take_tick()
    pacer.acknowledge("slam", 0.5)
    pacer.expect("camera", 0.7)
    assert pacer.waiting_for == ["slam"]


def test_the_recorder_may_trail_the_clock_by_a_little():
    pacer = started({"recorder": "clock"}, Stopwatch())
    pacer.expect("clock", 0.2)
    assert pacer.take_tick()
    pacer.expect("clock", 0.4)
    assert not pacer.take_tick()


def test_without_lockstep_time_waits_for_nobody_once_all_have_started():
    pacer = started({"slam": "camera"}, clock := Stopwatch(), lockstep=False, real_time_factor=1)
    pacer.expect("camera", 0.5)
    clock.now += 0.011
    assert pacer.take_tick()


def test_time_waits_for_the_readers_of_a_played_frame_even_if_they_answered_before_it_was_announced():
    pacer = Pacer(SimSettings(real_time_factor=0), {"slow": "camera", "quick": "camera"})
    pacer.acknowledge("slow", 0.0)
    pacer.acknowledge("quick", 0.0)
    pacer.acknowledge("quick", 0.5)
    pacer.note_played("camera", 0.5)
    pacer.expect_played(0.4)
    assert pacer.take_tick()
    pacer.expect_played(0.5)
    assert pacer.waiting_for == ["slow"]
    pacer.acknowledge("slow", 0.5)
    assert pacer.take_tick()
