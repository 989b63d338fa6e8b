"""The order and times of arrival, from what any middleware reports."""

import pytest

from kf_fusion.ros.arrival import UNKNOWN, Inbox, in_order

MS = 10**6
START_NS = 1_800_000_000_000 * MS
PERIODS_MS = {"gps": 1000, "imu": 10}


class Robot:
    """Each message is its topic's name and the true time at which it was sent."""

    def __init__(self, **clock_errors_ms):
        self.errors_ms = clock_errors_ms
        self._inboxes = {name: Inbox(print) for name in PERIODS_MS}

    def take(self, first_ms, end_ms, window_ms=None, reported=lambda index, sent_ns: sent_ns):
        """The messages sent in this time, as (topic, sent, arrived)."""
        for name, inbox in self._inboxes.items():
            times_ms = [ms for ms in range(first_ms, end_ms) if ms % PERIODS_MS[name] == 5]
            for index, ms in enumerate(times_ms):
                sent_ns = START_NS + (ms + self.errors_ms.get(name, 0)) * MS
                inbox.put((name, ms), reported(index, sent_ns))
        since_ns, now_ns = (START_NS + ms * MS for ms in window_ms or (first_ms, end_ms))
        deliveries = in_order(self._inboxes.values(), since_ns, now_ns)
        return [(*message, (at_ns - START_NS) / MS) for _, at_ns, _, message in deliveries]

    def run(self, first_ms, end_ms):
        for ms in range(first_ms, end_ms, 20):
            self.take(ms, ms + 20)


def fixes_behind_imu_ms(taken):
    """For each fix, how far the IMU had got beyond it when it was delivered."""
    imu_ms, lags = taken[0][1], []
    for name, sent_ms, _ in taken:
        if name == "imu":
            imu_ms = sent_ms
        else:
            lags.append(imu_ms - sent_ms)
    return lags


def test_on_one_computer_order_and_times_are_exact():
    taken = Robot().take(0, 5000)
    assert len(taken) == 505
    assert [arrived for *_, arrived in taken] == sorted(sent for _, sent, _ in taken)
    assert all(sent == arrived for _, sent, arrived in taken)


@pytest.mark.parametrize("name", PERIODS_MS)
@pytest.mark.parametrize("error_ms", [-(10**12), -3_600_000, -1300, 300, 1300, 3_600_000])
def test_a_senders_wrong_clock_is_learnt_before_a_stall(name, error_ms):
    robot = Robot(**{name: error_ms})
    robot.run(0, 2500)
    taken = robot.take(2500, 7500)
    assert max(map(abs, fixes_behind_imu_ms(taken))) <= 30
    assert all(arrived == pytest.approx(sent, abs=20) for _, sent, arrived in taken)


def test_a_clock_that_is_set_right_is_followed():
    robot = Robot(gps=-3_600_000)
    robot.run(0, 2500)
    robot.errors_ms.clear()
    assert all(sent == arrived for _, sent, arrived in robot.take(2500, 7500))


@pytest.mark.parametrize(
    "reported",
    [lambda index, sent_ns: sent_ns if index else UNKNOWN, lambda *_: UNKNOWN],
    ids=["the first", "all"],
)
def test_with_unknown_times_a_fix_is_never_early_and_at_most_a_period_late(reported):
    lags_ms = fixes_behind_imu_ms(Robot().take(500, 5500, reported=reported))
    assert len(lags_ms) == 5
    assert all(-10 <= lag_ms <= 1000 for lag_ms in lags_ms)


def test_a_backlog_that_the_middleware_hands_over_in_parts_stays_in_step():
    robot = Robot()
    taken = robot.take(0, 700, window_ms=(0, 4000))
    for part, (first_ms, end_ms) in enumerate([(700, 2600), (2600, 4000)]):
        taken += robot.take(first_ms, end_ms, window_ms=(4000 + part, 4001 + part))
    assert all(-10 <= lag_ms <= 1000 for lag_ms in fixes_behind_imu_ms(taken))
    assert all(sent == arrived for _, sent, arrived in robot.take(4002, 6000))


def test_messages_that_were_slow_on_the_way_keep_their_order_and_spacing():
    taken = Robot().take(990, 1030, window_ms=(1200, 1240))
    assert [(name, sent) for name, sent, _ in taken][:3] == [
        ("imu", 995),
        ("gps", 1005),
        ("imu", 1005),
    ]
    assert [arrived for name, _, arrived in taken if name == "imu"] == [1210, 1220, 1230, 1240]
