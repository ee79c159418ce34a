"""What a section of the report is made of. All text is plain: the page escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:  # The terminal uses notes too, and need not wait for Matplotlib.
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Heading:
    """A heading within a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text, after an optional `lead` of a few words in bold."""

    text: str
    lead: str = ""


@dataclass(frozen=True)
class Bullets:
    """A list of short statements."""

    items: Sequence[str]


@dataclass(frozen=True)
class Note:
    """A warning box: a reason not to take the results beside it at face value."""

    text: str


@dataclass(frozen=True, eq=False)
class PageTable:
    """A table, without its index. Name the columns as the reader should see them.

    `formats` gives a column's format, such as `{"Risk": ".0%", "Catch (t)": ",.0f"}`. Other
    decimals get three significant figures, and a missing value is a dash. A `folded` table opens
    on a click. The page cuts a very long table short, and says so.
    """

    frame: pd.DataFrame
    caption: str
    formats: Mapping[str, str] = field(default_factory=dict)
    folded: bool = False
    grouped_by: str | None = None  # a column to show as headings across the table


@dataclass(frozen=True, eq=False)
class Picture:
    """A figure, shown on the page and saved as figures/NAME.pdf and figures/NAME.png.

    The page makes `name` safe as a file name, and unique.
    """

    name: str
    figure: "Figure"
    caption: str


@dataclass(frozen=True)
class Finding:
    """A headline result in a box: what it is about, the result, and the sentences behind it."""

    topic: str
    context: str
    headline: str
    details: Sequence[Paragraph]


@dataclass(frozen=True)
class FindingBoxes:
    """Findings side by side."""

    items: Sequence[Finding]


Block = Heading | Paragraph | Bullets | Note | PageTable | Picture | FindingBoxes


@dataclass(frozen=True, eq=False)
class Section:
    """One part of the page. `id` is its anchor, and `title` its entry in the contents."""

    id: str
    title: str
    blocks: Sequence[Block]
