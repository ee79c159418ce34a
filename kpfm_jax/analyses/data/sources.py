"""The published files, each pinned to a commit and a hash, with its credit and terms."""

from typing import NamedTuple
from urllib.parse import quote

GITHUB = "https://raw.githubusercontent.com"


class Source(NamedTuple):
    """One file in a public GitHub repository."""

    repository: str
    commit: str
    path: str
    sha256: str
    credit: str
    terms: str

    @property
    def file(self) -> str:
        """Its name."""
        return self.path.rpartition("/")[2]

    def address(self, host: str = GITHUB) -> str:
        """Where it is, on GitHub or on a server that is laid out alike."""
        return f"{host}/{self.repository}/{self.commit}/{quote(self.path)}"


_MAPPPD = (
    "Mapping Application for Penguin Populations and Projected Dynamics (MAPPPD); "
    "Che-Castaldo et al. (2023), doi 10.3897/BDJ.11.e101476"
)
_MAPPPD_TERMS = (
    "CC BY 4.0. Changed here: colonies are placed in SSMUs, and accuracy classes become assumed CVs"
)
_A_COPY = "A third party's copy, whose terms are not verified. Ask CCAMLR before you share it"

PENGUINS = Source(
    "CCheCastaldo/mapppdr",
    "9dedf93c7a11cbbd013e2927f9661142a853389c",
    "data/penguin_obs.rda",
    "ab8c87e0de1dcfd6743bd041442473ceddb50b95396103b60622dc5d26133e2f",
    _MAPPPD,
    _MAPPPD_TERMS,
)
SITES = Source(
    "CCheCastaldo/mapppdr",
    "9dedf93c7a11cbbd013e2927f9661142a853389c",
    "data/sites.rda",
    "d3b0021a413c752411da18e87d544916329be77001a065749552203b013a9205",
    _MAPPPD,
    _MAPPPD_TERMS,
)
SEALS = Source(
    "us-amlr/ssafs-pup-census",
    "8479155b42c177481bacdedfa334a1124bf0449d",
    "data/ssafs-pup-counts-full.csv",
    "fb121eda95a005fcd2d5898983fbe33f56023124726085b78c695a28d2319c90",
    "US Antarctic Marine Living Resources Program, South Shetland fur seal pup census, "
    "doi 10.15468/kngcq4",
    "CC0",
)
KRILL = Source(
    "MauroMardones/Biomass_Krill_Trend",
    "cf4428508198410f1a43df8c2e5d6fba04bc9902",
    "ASAM_metadata_2021_v2_tidy_0.csv",
    "7f4b1ea0f3b0bbd1f26c81d694fd37acf8db65e564db49ff535c37f6b71a1d77",
    "CCAMLR's Working Group on Acoustic Survey and Analysis Methods, its table of 2021",
    _A_COPY,
)
# That table gives most early surveys twice: by Greene's model of target strength, and by today's.
OLDER_MODEL = "worked out with Greene's older model of target strength"
CATCHES = Source(
    "bootneck2000/WattKrug",
    "4b2ecbbfe1af72b1da70ab9c2323c5623c6f4db9",
    "Supplementary Files/c1.csv",
    "a518eb3bcd78bda30ea79026b909641a8d722f6bab3ee0d8906a9ce65fe036e2",
    "CCAMLR's catch records, as given with Watters et al. (2020), doi 10.1038/s41598-020-59223-9",
    _A_COPY,
)
OUTLINES = Source(
    "ccamlr/data",
    "d22346e85ce9eedda04bf08f0c8aa6fc8a839599",
    "geographical_data/ssmu/CCAMLR_SSMU.json",
    "718a46520d61e8903a531d00c1e153f31e07642d166eb4ffeca1dba0f8b72689",
    "CCAMLR Secretariat, outlines of the small-scale management units",
    "CC0",
)
SOURCES = (PENGUINS, SITES, SEALS, KRILL, CATCHES, OUTLINES)
