"""The manual's way to call us from R."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from manual.pages import blocks
from support import ROOT

import kpfm_jax as kpfm

CHECKS = """
stopifnot(all(sapply(tables, is.data.frame)), is.character(tables$risk$option))
stopifnot(is.numeric(tables$risk$area), anyNA(tables$risk$area))
stopifnot(grepl("trials", tryCatch(kpfm$assess_risk("ns", trials = 1.5), error = conditionMessage)))
write.csv(tables$risk, "from_r.csv", row.names = FALSE)
"""


@pytest.mark.slow
def test_r_gets_the_data_frames_that_python_does(tmp_path):
    plain = {name: x for name, x in os.environ.items() if name != "RETICULATE_PYTHON"}
    start = f"reticulate::use_virtualenv({sys.prefix!r}, TRUE); reticulate::py_eval('1')"
    probe = ["Rscript", "-e", start]
    if (
        not shutil.which("Rscript")
        or subprocess.run(probe, env=plain, capture_output=True).returncode
    ):
        pytest.skip("there is no R with a reticulate that can start this Python")
    (code,) = (x for x in blocks(ROOT / "docs" / "from-r.md", "r") if "reticulate" in x)
    code = code.replace('".venv"', repr(sys.prefix))
    (tmp_path / "example.R").write_text(code + CHECKS, encoding="utf-8")
    done = subprocess.run(["Rscript", "example.R"], cwd=tmp_path, env=plain, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    capped = {"name": "capped", "option": "catch", "caps": [{"subareas": "48.1", "tonnes": 155e3}]}
    ours = kpfm.assess_risk(
        "ns", options=["catch", capped], tonnes=[62e4, 15e5], trials=128, seed=1
    )
    theirs = pd.read_csv(tmp_path / "from_r.csv")
    assert list(theirs["option"]) == list(ours.risk["option"])
    assert list(theirs["risk"]) == pytest.approx(list(ours.risk["risk"]), abs=1e-12)
