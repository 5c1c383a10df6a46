"""Among many lines, a port is looked at only when its reply should be whole."""

import pytest

from tests.support.scripted_line import ScriptedLine


def polled_flat_out(folder, turnarounds, *, leaves_lying):
    """Polls and pieces taken in five seconds, after the device has answered with each turnaround in turn."""
    line = ScriptedLine(folder, "D: {model: mr210lw, address: 1, poll: 0s}")
    line.leaves_lying = leaves_lying
    for line.controllers["D"].turnaround in turnarounds:
        line.run(10)
    polls, pieces = len(line.polled), line.pieces
    line.run(5)
    assert not line.outages()
    return len(line.polled) - polls, line.pieces - pieces


@pytest.mark.parametrize("turnarounds", [[0.007], [0.002], [0.06], [0.007, 0.06], [0.06, 0.001]])
def test_a_line_loses_little_by_it_however_quick_its_device_is_or_becomes(tmp_path, turnarounds):
    watched, _ = polled_flat_out(tmp_path, turnarounds, leaves_lying=False)
    polls, _ = polled_flat_out(tmp_path, turnarounds, leaves_lying=True)
    assert polls > 0.96 * watched


def test_one_look_usually_finds_the_whole_reply(tmp_path):
    polls, pieces = polled_flat_out(tmp_path, [0.007], leaves_lying=True)
    assert pieces < 1.1 * polls
