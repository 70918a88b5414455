import re

from gridpool.pipeline import progress


def test_without_a_terminal_there_is_a_line_a_quarter_with_the_time_left(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    meter = progress.Meter(dict.fromkeys(range(100), 1.0))
    for job in range(100):
        clock[0] += 1
        meter.finished(job)
    lines = capsys.readouterr().err.splitlines()
    assert [re.findall(r"\d+", line) for line in lines] == [
        ["25", "100", "75"],
        ["50", "100", "50"],
        ["75", "100", "25"],
    ]
