"""The study of CCAMLR's choices, `monitor`, and the memory that effects take."""

from harness import Measurement, kpfm, scratch


def measure() -> list[Measurement]:
    few, many = 8192, 65_536
    with scratch() as folder:
        study = kpfm("risk", "--study", "ccamlr", "--out", folder / "ccamlr", cores=(0, 1))
        monitoring = kpfm("monitor", "--out", folder / "monitor", cores=(0, 1))
        grid = "risk", "ns", "--options", "catch,stock", "--tonnes", "310000,620000"
        peaks_mb = [
            kpfm(*grid, "--trials", trials, "--out", folder / str(trials), cores=(0, 1)).peak_mb
            for trials in (few, many)
        ]
    return [
        Measurement("`kpfm risk --study ccamlr`, two cores, cold", study.seconds, "s", at_most=300),
        Measurement("its peak memory", study.peak_mb, "MB"),
        Measurement("`kpfm monitor`, two cores, cold", monitoring.seconds, "s", at_most=180),
        Measurement("its peak memory", monitoring.peak_mb, "MB", at_most=2000),
        Measurement(
            f"peak memory of risks and effects at {many:,} trials, over that at {few:,}",
            peaks_mb[1] / peaks_mb[0],
            "times",
            at_most=1.1,
        ),
    ]
