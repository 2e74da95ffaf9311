"""Traffic files as loggers and spreadsheets write them."""

import os

import numpy as np
import pytest

from lits_gym import InputError, InputWarning
from lits_gym.network.files import traffic_file
from lits_gym.network.files.traffic_file import load_traffic

pytestmark = pytest.mark.filterwarnings("error::lits_gym.errors.InputWarning")
LOADS = [[100, 20], [300, 40]]


@pytest.fixture
def load(tmp_path):
    def load(text, terminals=2, encoding="utf-8"):
        (tmp_path / "load.csv").write_text(text, encoding=encoding)
        return load_traffic(tmp_path / "load.csv", terminals)

    return load


def assert_plain(record):
    assert record.times_s.tolist() == [0, 10, 20]
    np.testing.assert_allclose(record.offered_mbps, LOADS)


@pytest.mark.parametrize(
    ("unit", "size_mbps"),
    [
        *[(unit, 1) for unit in ("Mbit/s", "MBPS", "mb/s", "Mbits/sec", "megabits per second")],
        *[(unit, 1e-3) for unit in ("kbps", "Kbit/s", "kb/s", "kbit_s", "kbit_per_s", "kilobit/second")],
        *[(unit, 1e-6) for unit in ("bps", "b/s", "bit/s", "bits per sec", "BitsPerSecond")],
        *[(unit, 8e-6) for unit in ("B/s", "Bps", "bytes/sec", "octets/s", "bytes_per_second")],
        *[(unit, 8) for unit in ("MB/s", "MBps", "MByte/s", "megabytes/s")],
        ("Gbit/sec", 1e3),
        ("Tbps", 1e6),
        ("KiB/s", 0.008192),
        ("Mibit/s", 1.048576),
        ("GiB/s", 8589.934592),
    ],
)
def test_a_unit_of_load_is_converted_in_brackets_or_without(unit, size_mbps, load):
    a, b, c, d = (f"{each / size_mbps:.12e}" for each in (100, 20, 300, 40))
    for text in (
        f"time,a ({unit}),b [{unit}]\n0,{a},{b}\n10,{c},{d}",
        f"time,terminal 2 {unit},terminal_1_{unit}\n0,{b},{a}\n10,{d},{c}",
    ):
        assert_plain(load(text))


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("time (ms)", 0, 10_000),
        ("time", "0.000000e+00", "1.000000e+01"),
        ("t_us", 5, 10_000_005),
        ("elapsedMs", 0, 10_000),
        ("Time [min]", 1, 1 + 1 / 6),
        ("hours", 0, 1 / 360),
        ("time (days)", 46145.5, 46145.5 + 1 / 8640),
        *[("timestamp", 1700000000 * 10**power, 1700000010 * 10**power) for power in (0, 3, 6, 9)],
        ("Unix epoch", 1700000000, 1700000010),
        ("datetime", "2026-05-03 00:00:00", "2026-05-03 00:00:10"),
        ("time", "2026-03-29T01:59:55+01:00", "2026-03-29T03:00:05+02:00"),
        ("time", "2026-05-03 9:59:55 CEST", "2026-05-03 10:00:05 CEST"),
        ("time", "20260503T235955Z", "20260504T000005Z"),
        ("time", "2026/5/3 23:59:55", "2026/5/4 0:00:05"),
        ("Date", "23/05/2026 23:59:55", "24/05/2026 00:00:05"),
        ("time", "5/23/2026 11:59:55 PM", "5/24/2026 12:00:05 AM"),
        ("time", "03.05.26 10:00:00,5", "03.05.26 10:00:10,5"),
        ("time (dd/mm/yyyy)", "01/05/2026 23:59:55", "02/05/2026 00:00:05"),
        ("time (mm/dd/yyyy)", "05/01/2026 23:59:55", "05/02/2026 00:00:05"),
        ("time", "30/04/2026 23:59:55", "01/05/2026 00:00:05"),
        ("Zeit", "01.05.2026 23:59:55", "02.05.2026 00:00:05"),
        ("time", "Sun May  3 23:59:55 UTC 2026", "Mon May  4 00:00:05 UTC 2026"),
        ("time", "3 May 2026 23:59:55 GMT+2", "3 May 2026 23:00:05 GMT+1"),
        ("time", "3 May 2026 23:59:55", "4 May 2026 00:00:05"),
        ("date;time", "2026-05-03;23:59:55", "2026-05-04;00:00:05"),
        ("Time;Date", "23:59:55;31.05.2026", "00:00:05;01.06.2026"),
        ("time", "9:59:55", "10:00:05"),
    ],
)
def test_times_in_every_form(heading, first, second, load):
    assert_plain(load(f"{heading};0;1\n{first};100;20\n{second};300;40\n"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "time_s,0,1\n0,100,20\n10,300,40\n",
        "Load, May\n\nTime (s);Terminal 2 (Mbit/s);Terminal 1 (Mbit/s)\n100;20;100,0\n;;\n110;40;300\n",
        "Date,2026-05-03\nelapsed,0,1\n0,100,20\n10,300,40\n",
        "T\tGB (Mbps)\tsite B (Mbps)\n0\t100\t20\n10\t300\t40\n",
        "time   0   1\n   0 100  20\n  10 300  40\n",
        "time|a（kbps）|b (Gbps)\n0|100000|0,02\n10|300000|0,04\n",
        "time,0,1\n0,100,20\n0,100,20\ntime,0,1\n10,300,40\n",
        "terminal,time,mbps\n10,0,20\n10,10,40\n9,10,300\n9,0,100\n",
        "time,site,mbps\n0,7,100\n0,9,20\n10,7,300\n10,9,40\n",
        "Cell Name,ts,dl_mbps\nz,0,100\nz,10,300\ny,0,20\ny,10,40\n",
        "terminal,time,load\n#1,0,100\n#2,0,20\n# a comment\n#1,10,300\n#2,10,40\n",
    ],
)
def test_each_layout_gives_the_same_loads(text, encoding, load):
    assert_plain(load(text, encoding=encoding))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,0,1\n10,300,40\n0,100,20\n", "line 3: the time goes back"),
        ("time,0,1,north\n0,100,20,1\n10,300,40,2\n", "column 'north'"),
    ],
)
def test_what_is_dropped_or_sorted_is_said(text, message, load):
    with pytest.warns(InputWarning, match=f"load.csv: .*{message}"):
        assert_plain(load(text))


@pytest.mark.parametrize(
    ("text", "times_s", "message"),
    [
        ("time,mbps\n0,251643000\n10,1\n", [0, 10, 20], "line 2: 251,643,000 Mbit/s is far above"),
        ("time,mbps\n0,1\n1e6,1\n1000001,1\n1000002,1\n", [0, *range(10**6, 10**6 + 4)], "line 2: .* holds"),
    ],
)
def test_a_doubtful_size_is_said(text, times_s, message, load):
    with pytest.warns(InputWarning, match=message):
        assert load(text).times_s.tolist() == times_s


def test_one_column_serves_all_and_a_terminal_keeps_its_load_between_its_rows(load):
    record = load("time (hh:mm),offered_mbps\n10:00,5\n10:05,6\n")
    assert (record.times_s.tolist(), record.offered_mbps.tolist()) == ([0, 300, 600], [[5, 5], [6, 6]])
    assert load("time,terminal,mbps\n0,0,5\n1,1,6\n2,0,7\n").offered_mbps.tolist() == [[5, 0], [5, 6], [7, 6]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,0,1\n", "no row"),
        ("a,b\n0,1\n", "time_s"),
        ("time,0,1,2\n0,1,2,3\n", "3 columns of load .* lscs is 2"),
        ("time,0\n0,1\n", "1 columns of load"),
        ("time,terminal,mbps\n0,0,1\n", "1 terminals"),
        ("time,site,a_mbps,b_mbps\n0,0,1,2\n0,1,1,2\n", "beside 'site'; give one, headed offered_mbps"),
        ("time,0,1\n0,90,10\n0,110,30\n", "lines 2, 3: different loads for one time"),
        ("terminal,time,load\n1,0,100\n#2,0,1\n", "line 3: # may start a comment or a value"),
        ("TIME;TERMINAL 0;TERMINAL 1\n0;0,5;1.200\n", "may be 1.2 or 1200"),
        ('time,0,1\n0,"1,200",5\n', "may be 1.2 or 1200"),
        ("time,0,1\n0,1,-2\n", "line 2: '1' must be from 0"),
        *[(f"time;0;1\n0;1;{x}\n", "line 2: '1' must be a plain number") for x in ("", "3 kbps", "1.200,5")],
        *[(f"time,load ({x})\n0,1\n", "no unit of load") for x in ("%", "MB", "GB/h", "10^6 bit/s", "x1000")],
        ("time,load (MB/S)\n0,1\n", "bits or bytes"),
        ("# in kbit/s\ntime,0,1\n0,100,20\n", "says '# in kbit/s'; write that unit in the heading"),
        ("time,value,unit\n0,100,Gbps\n", "says 'Gbps'"),
        *[(f"time ({x}),mbps\n0,1\n", "no known unit of time") for x in ("months", "ticks", "10 ms")],
        *[(f"time,mbps\n{x},1\n", "may not be seconds") for x in (46145.5, 20260503, 20260503235955)],
        ("time_s,mbps\n1700000000000,1\n", "may not be seconds"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, cause, load):
    with pytest.raises(InputError, match=f"load.csv: .*{cause}"):
        load(text)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("01/05/2026 10:00", "02/05/2026 10:00", "no one plain order"),
        ("13/05/2026 10:00", "05/14/2026 10:00", "no one plain order"),
        ("26-05-03 10:00", "26-05-04 10:00", "no one plain order"),
        ("2026-05-03 10:00", "04/05/2026 10:00", "line 3: .* differs in form"),
        ("2026-05-03 10:00:00", "11:00:00", "line 3: .* differs in form"),
        ("2026-10-25 02:59:55 CEST", "2026-10-25 02:00:05 CET", "line 3: .* or zone"),
        ("2026-05-30T10:00:00Z", "2026-05-30 10:00:10", "line 3: .* or zone"),
        ("05/03 10:00:00", "05/04 10:00:00", "line 2: .* lacks its year"),
        ("10:00", "10:05", "line 2: .* or its seconds"),
        ("23:59:55", "00:00:05", "line 3: .* another day"),
        ("10:00:00", "Total", "line 3: 'Total' is no time"),
        ("2026-05-03", "10", "line 2: 'time' must be a plain number"),
    ],
)
def test_times_that_could_be_read_in_two_ways_are_refused(first, second, cause, load):
    with pytest.raises(InputError, match=cause):
        load(f"time,mbps\n{first},1\n{second},1\n")


def test_a_file_is_parsed_once_until_it_changes(tmp_path, monkeypatch):
    parsed, parse = [], traffic_file.parse_table
    monkeypatch.setattr(traffic_file, "parse_table", lambda *a, **k: parsed.append(1) or parse(*a, **k))
    (path := tmp_path / "load.csv").write_text("time,mbps,note\n0,5,x\n")
    for _ in range(2):
        with pytest.warns(InputWarning, match="'note'"):
            record = load_traffic(path, 1)
    assert len(parsed) == 1
    for array in record:
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True
    before = path.stat()
    path.write_text("time,mbps,note\n0,66,\n")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # the same size and time
    assert load_traffic(path, 1).offered_mbps.tolist() == [[66]]


@pytest.mark.parametrize("other", ["ping_latency", "RTT (ms)", "snr", "loss_rate", "Fan speed", "down_mbps"])
@pytest.mark.parametrize("heading", ["uplink", "Throughput (Mbit/s)", "offered_mbps"])
def test_another_quantity_is_no_terminals_load(heading, other, load):
    with pytest.warns(InputWarning, match=f"no use is made of column '{other[:3]}"):
        record = load(f"time_s,{other},{heading}\n0,35,10\n60,40,12\n")
    assert record.offered_mbps.tolist() == [[10, 10], [12, 12]]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("a_mbps,b (Mbit/s),humidity", "no use is made of column 'humidity'"),
        ("a_mbps,b_mbps,total_mbps", "no use is made of column 'total_mbps'"),
        ("north,south,rtt", "'north', 'south': read as load in Mbit/s|no use is made of column 'rtt'"),
    ],
)
def test_a_heading_says_that_it_is_a_load_or_the_user_is_told(header, message, load):
    with pytest.warns(InputWarning, match=message):
        assert_plain(load(f"time,{header}\n0,100,20,7\n10,300,40,8\n"))


@pytest.mark.parametrize(
    ("heading", "north", "south"), [("Series", "north", "south"), ("Ort", "Ulm", "Aue"), ("mast_id", 3, 8)]
)
def test_series_sampled_at_different_times_stay_apart(heading, north, south, load):
    text = f"{heading};Time;Value\n{north};0;100\n{north};60;200\n{south};30;10\n{south};90;20\n"
    with pytest.warns(InputWarning, match=f"'{heading}' is taken to name the terminals"):
        record = load(text)
    assert record.times_s.tolist() == [0, 30, 60, 90, 120]
    assert record.offered_mbps.tolist() == [[100, 0], [100, 10], [200, 10], [200, 20]]
    with pytest.raises(InputError, match=r"names 2 terminals .* lscs is 3"):
        load(text, terminals=3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,north,latency\n0,1,2\n", r"1 columns of load \('north'\)"),
        ("time,north (Mbps),humidity\n0,1,2\n", "1 columns of load"),
        ("time,rx_bytes,wind (km/h)\n0,1,2\n", "no column of load"),
        ("time,terminal 0,terminal 0\n0,1,2\n", "repeat a terminal's number"),
        ("time,throughput,bandwidth\n0,1,2\n", "may each be the load"),
        ("time,metric,value\n0,uplink,1\n0,stalls,2\n", "'metric' names quantities"),
        ("response_time,mbps\n35,1\n", "no line is a header"),
    ],
)
def test_what_may_be_another_quantity_is_refused(text, cause, load):
    with pytest.raises(InputError, match=cause):
        load(text)
