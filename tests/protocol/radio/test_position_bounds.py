"""The bounds on a station's position change within a run, and each frame brings those that hold for it."""

from dataclasses import replace

from protocol.radio.transmitter import RadioTransmitter
from tests.support.keys import KEY
from tests.support.radio import crowded, receive


def test_a_new_bound_arrives_with_its_own_frame_even_after_a_loss():
    _, station, sent, *_ = crowded()
    transmitter, frames = RadioTransmitter("lgf", station, 11_520, KEY), []
    bounds_m = [(0.0, 0.0), (7.25, 0.0), (7.25, 3.07), (6.1, 0.29)]
    for second, (accuracy_m, shift_m) in enumerate(bounds_m):
        transmitter.set_position_bounds(replace(station, survey_accuracy_m=accuracy_m, antenna_shift_m=shift_m))
        frames.append(b"".join(transmitter.frame(sent.take(slice(2 * second, 2 * second + 1)), 1.0)))
    del frames[1], bounds_m[1]
    messages, _ = receive(frames)
    assert [(one.survey_accuracy_m, one.antenna_shift_m) for one in messages[::2]] == bounds_m
