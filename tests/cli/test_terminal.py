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
        "−22% to −11%",
        "395,000 t in 48.1 (a what-if)",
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


def test_the_end_of_a_full_row_is_not_cut_off(capsys):
    row = {"tonnes": 1064092.0, "option": "395,000 t in 48.1 (a what-if) fleet-2020-24"}
    row |= dict.fromkeys(["reference", "performance", "local-depletion", "retention"], "<1%")
    row |= {"stock": "chinstrap penguins 10", "greatest effect": "−22% to −11%"}
    show_table("Title", pd.DataFrame([row]), labels=2)
    assert "−11%" in capsys.readouterr().out
