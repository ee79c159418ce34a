"""Tables on the screen fit in 100 columns, with every word and number whole."""

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from kpfm_jax.cli.terminal import show_table

CELLS = st.sampled_from(
    [
        1234567.0,
        0.1234,
        "stock-minus-demand",
        "rpeak/speak.penguins.11; speak.seals.14 (ceiling)",
        "ms",
    ]
)


def test_any_table(capsys):
    @settings(derandomize=True, database=None, deadline=None, max_examples=60)
    @given(st.lists(CELLS, min_size=1, max_size=14))
    def check(cells):
        show_table("Title", pd.DataFrame({f"column_number_{n}": [x] for n, x in enumerate(cells)}))
        out = capsys.readouterr().out
        assert max(map(len, out.splitlines())) <= 100
        words = " ".join("1,234,567" if x == 1234567 else str(x) for x in cells).split()
        assert all(out.split().count(word) >= words.count(word) for word in words)

    check()
