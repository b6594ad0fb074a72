"""What serial monitors and operating systems put before each line of a device."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

VALUES = np.random.default_rng(0).normal(17, 2, (60, 2)).round(2)
START = datetime.datetime(2024, 12, 31, 23, 55)  # so that the day and the year change
STEP = 10

PREFIXES = {
    "Arduino IDE": "{t:%H:%M:%S}.000 -> ",
    "VS Code": "{t:%H:%M:%S}:000 -> ",
    "PlatformIO": "{t:%H:%M:%S}.000 > ",
    "minicom": "[{t:%Y-%m-%d %H:%M:%S}] ",
    "tio": "[{t:%H:%M:%S}.000] ",
    "Tera Term": "[{t:%a %b %d %H:%M:%S}.000 {t:%Y}] ",
    "Tera Term, elapsed": "[0 {up}.000] ",
    "Zephyr": "[{up}.001,001] <inf> app: ",
    "Zephyr, after weeks": "[12{up}.001,001] <dbg> app.main: ",
    "Zephyr, dated": "[{t:%Y-%m-%d %H:%M:%S}.001,001] <inf> app: ",
    "Zephyr, in colour": "[{up}.001,001] \x1b[0m<inf> app: ",
    "ESP-IDF": "I ({s}000) app: ",
    "ESP-IDF, in colour": "\x1b[0;32mI ({s}000) bme280: ",
    "ESP-IDF, by the clock": "I ({t:%H:%M:%S}.000) app: ",
    "Arduino on ESP32": "[{s:4}000][I][main.cpp:12] loop(): ",
    "ESPHome": "[{t:%H:%M:%S}][D][custom:094]: ",
    "a monitor and a system": "{t:%H:%M:%S}.000 > I (7{s}) app: ",
    "dmesg": "[{s:5}.000123] ",
    "dmesg -T": "[{t:%a %b %d %H:%M:%S %Y}] ",
    "spdlog": "[{t:%Y-%m-%d %H:%M:%S}.000] [probe] [info] ",
    "OpenWrt": "{t:%a %b %d %H:%M:%S %Y} user.notice probe: ",
    "Zephyr's shell": "\x1b[1;32muart:~$ \x1b[m\x1b[8D\x1b[J[{up}.001,001] <dbg> app: main: ",
    "ROS": "[INFO] [1700000{s:03}.000123] [probe]: ",
    "syslog": "{t:%b} {t.day:2} {t:%H:%M:%S} pi4 logger[412]: ",
    "rsyslog": "{t:%Y-%m-%dT%H:%M:%S}.000123+02:00 pi4 logger: ",
    "journalctl": "{t:%b %d %H:%M:%S} raspberry-pi python3[412]: ",
    "journalctl, ISO": "{t:%Y-%m-%dT%H:%M:%S}+0200 pi python3[412]: ",
    "journalctl, Unix": "1700000{s:03}.000123 pi python3[412]: ",
    "Python": "{t:%Y-%m-%d %H:%M:%S},123 - probe - INFO - ",
}
BODIES = {
    "commas": ("a,b", "{},{}"),
    "tabs": ("a\tb", "{}\t{}"),
    "spaces": ("a b", "{} {}"),
    "labels": ("ready", "a: {}, b: {}"),
    "signs": ("ready", "a={} b={}"),
    "JSON": ("ready", '{{"a": {}, "b": {}}}'),
}


def lines(prefix, first, row):
    texts = [first, *(row.format(*each) for each in VALUES)]
    times = [datetime.timedelta(seconds=STEP * k) for k in range(len(texts))]
    return [
        prefix.format(t=START + up, up=f"0{up}", s=up.seconds) + text
        for up, text in zip(times, texts, strict=True)
    ]


def check(log):
    assert_array_equal(log.series, VALUES)
    assert_allclose(np.diff(log.times), STEP, atol=1e-3)


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize("prefix", PREFIXES)
def test_the_stamp_is_the_time_and_the_rest_is_read_as_ever(read_files, prefix, body):
    content = ["*** Booting ***", *lines(PREFIXES[prefix], *BODIES[body])]
    check(read_files(content, columns="a,b", time="time"))
    assert_array_equal(read_files(content, columns="a,b").series, VALUES)


@pytest.mark.parametrize(
    "prefix",
    [
        "{t:%b %d %H:%M:%S} ",
        "{t:%Y-%m-%d %H:%M:%S} ",
        "{t:%Y-%m-%d %H:%M:%S},123 INFO ",
        "[{s:5}.000123] bme280 1-0076: ",
    ],
)
def test_a_bare_stamp_or_a_drivers_name_before_commas(read_files, prefix):
    check(read_files(lines(prefix, "a,b", "{},{}"), columns="a,b", time="time"))


def test_positions_count_the_devices_cells_and_the_stamp_is_no_reading(read_files):
    content = lines(PREFIXES["Arduino IDE"], "", "{},{}")
    check(read_files(content, columns="1,2", time="time"))
    assert_array_equal(read_files(content).series, VALUES)


def test_a_spaced_table_may_count_the_stamp_among_its_columns(read_files):
    content = lines(PREFIXES["Arduino IDE"], "", "{} {}")
    check(read_files(content, columns="3,4", time="1"))
    assert_array_equal(read_files(content, columns="1,2").series, VALUES)
    content = ["uptime a b", *lines("[{s}.000123] ", "", "{} {}")[1:]]
    assert_array_equal(read_files(content, columns="a,b").series, VALUES)


@pytest.mark.parametrize("header", [["when,a,b"], []])
@pytest.mark.parametrize("stamp", ["{t:%Y-%m-%d %H:%M:%S} -0700,", "[{t:%Y-%m-%d %H:%M:%S}],"])
def test_a_first_column_of_times_is_no_prefix(read_files, header, stamp):
    check(read_files(header + lines(stamp, "", "{},{}")[1:], columns="2,3", time="1"))


def test_a_devices_own_time_wins(read_files):
    content = lines(PREFIXES["minicom"], "a,b,time", "{},{},7")
    assert set(read_files(content, columns="a,b", time="time").times) == {7}


def test_a_tag_before_a_lone_number_is_its_label(read_files):
    content = lines("I ({s}000) ", "ready", "temp: {}")
    assert_array_equal(read_files(content, columns="temp", time="time").series, VALUES[:, :1])


def test_messages_a_reboot_and_the_banner_of_putty(read_files):
    content = lines(PREFIXES["ESP-IDF"], "a,b", "{},{}")
    content.insert(30, "W (290500) wifi: beacon timeout")
    again = lines(PREFIXES["ESP-IDF"], "a,b", "{1},{0}")
    banner = "=~=~=~=~=~=~=~=~= PuTTY log 2025.07.01 12:00:00 =~=~=~=~=~=~=~=~="
    log = read_files([banner, *content, *again], columns="a,b", time="time")
    assert_array_equal(log.values, np.r_[VALUES, VALUES[:, ::-1]])
    assert any("restart" in note for note in log.notes)
