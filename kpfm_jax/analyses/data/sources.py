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

# A folder can do without any of the sources that follow.

_NO_TERMS = "None are stated. Ask its makers before you share it"


def _of_the_seal_assessment(path: str, sha256: str) -> Source:
    return Source(
        "JaumeForcada/Antarctic-fur-seal-IUCN-Assessment-2025",
        "fed8819b2350807d0f5cfbd836426d67c995664d",
        path,
        sha256,
        "British Antarctic Survey, as given in Forcada's (2025) Red List assessment of the "
        "Antarctic fur seal, doi 10.5281/zenodo.15848681",
        "MIT",
    )


def _of_the_diets(years: str, sha256: str) -> Source:
    return Source(
        "PAL-LTER/pal-seabirds",
        "7ff76a9a1f3ca77cc7c2690e228273ac9e3746d5",
        f"formatted/Adelie_Diet_Krill/Adelie_Diet_Krill_{years}.csv",
        sha256,
        "Palmer Station Antarctica LTER (W. Fraser and M. Cimino), krill in Adélie penguins' diets",
        _NO_TERMS,
    )


BIRTHS = _of_the_seal_assessment(
    "raw_data/newpups.csv", "3bffcd47e356255d1ef06f96e731595f715a262853be9981ed4231271201e33b"
)
EARLY_BIRTHS = _of_the_seal_assessment(
    "processed_data/SSBtrends.Rds",
    "3f14ee620cb5dcc27f866055134ebc8e70f59d57b9341a9a6858cacffebadb98",
)
PUP_DEATHS = _of_the_seal_assessment(
    "raw_data/SSBmortality.csv", "c080b5dea9f7e4003c12dace5dbbccefdc828b03b718914ee2623ec120770a15"
)
MAIVIKEN = _of_the_seal_assessment(
    "raw_data/maiviken.csv", "7888d1f4fe8567fc08d47b438fef1fd7c40f3baaac2f182f5a2ac0e5dd3b6124"
)
FIRST_CENSUS = _of_the_seal_assessment(
    "processed_data/SG09.Rds", "b9444f8ee999d6ecbc273419225ffe17b93d4e74438e4ac58870acab3fa07b68"
)
SECOND_CENSUS = _of_the_seal_assessment(
    "processed_data/SG22.Rds", "3cf036e34db9bde0bddee9b36aa27cc66116f59c91fb28eac5e7ee242494a2e6"
)
SEABIRDS = Source(
    "DavidSchoeman/sydeman_et_al_seabirds",
    "cf17d5b32453b8de51d10f4d62734f8d014d8a7c",
    "Data/global_seabird_data.csv",
    "b6e8ec1184119b3c223d15021f4b349cc2f9b6f7c3ae32660ebb7ba0f1a3528a",
    "Sydeman et al. (2021), Science. Its Bird Island series is presumably the British Antarctic "
    "Survey's",
    "MIT, for its repository. None are stated for the data",
)
BULLETIN = Source(
    "antarcticanz/ccamlr-soe-fisheries",
    "d77502242ed7183f73351712c2782776ddbf21d1",
    "data/CCAMLR_statistical bulletin_V37/Catch.csv",
    "f1c15d755bd3bfac0b80c6a458621c0dc1f0c72890f264a5bd3684092dba7106",
    "CCAMLR (2025), Statistical Bulletin, volume 37",
    "Public domain. This is a third party's copy",
)
_AMLR = "US Antarctic Marine Living Resources Program, as given with Watters et al. (2020)"
CRECHES = Source(
    "bootneck2000/WattKrug",
    "4b2ecbbfe1af72b1da70ab9c2323c5623c6f4db9",
    "Supplementary Files/success.csv",
    "5526cb3f02bb4b01f6260646be10ed81a3a05e615152f892f06c92536f35a9df",
    _AMLR,
    _NO_TERMS,
)
COHORTS = Source(
    "bootneck2000/WattKrug",
    "4b2ecbbfe1af72b1da70ab9c2323c5623c6f4db9",
    "Supplementary Files/recruitment.csv",
    "eaa6366b0bf599d6be0a1c98f768fd1737c0146442daebee340f3ac10f5d84ca",
    _AMLR,
    _NO_TERMS,
)
KRILLBASE = Source(
    "AnaelleDurfort/Key_Areas_krill_carbon_sequestration",
    "1eadf5141b3dfe9e7d336de05c7f1877e176c473",
    "data_envir/krillbase_data.xlsx",
    "a7d88faac7e90434d09bacee2a6ffdfd2c4dcc57c28497ca6e71b43ab4d3e834",
    "KRILLBASE, Atkinson et al. (2017); UK Polar Data Centre, GB/NERC/BAS/PDC/00915",
    "A third party's copy, whose terms are not verified. Ask the data centre before you share it",
)
DIETS = (
    _of_the_diets("1992_2020", "ef1baf78b55c75ba3953f628ab1b7814451a74e9539e46c8f996dc7cf20f9969"),
    _of_the_diets("2021", "eca8044927ca4fe069b18d5eb33187879e69e5b53b0baeaf82d7684b0efa71fd"),
    _of_the_diets("2023", "74920579b944d80c78caa78b4e335141ad8c3300966eb39580c299ece6c161b7"),
    _of_the_diets("2024", "6a10185945b6d1ce796ebd41e5944cc35244aee38e749723ee9b84083f2bbc54"),
)
_PHOCIDS = "CS-PHOC (Woodman et al.); US Antarctic Marine Living Resources Program and INACH"
PHOCID_COUNTS = Source(
    "us-amlr/cs-phoc",
    "72dc6cf3632d53f3dd01732026b08a3cc71f3bc6",
    "data/manuscript/cs-phoc-counts.csv",
    "2bbb91776162ea951f0946e0439452afbef23d845d6c8167c554f51978c5f77b",
    _PHOCIDS,
    "CC0",
)
PHOCID_CENSUSES = Source(
    "us-amlr/cs-phoc",
    "72dc6cf3632d53f3dd01732026b08a3cc71f3bc6",
    "data/manuscript/cs-phoc-events.csv",
    "6529d38cd46e68fa262b322e31e596d79832dc5829999063ea9cd132945b5f42",
    _PHOCIDS,
    "CC0",
)
ONI = Source(
    "ahuang11/ninodata",
    "9099fdbd48261f51316fabaa8e39cda67cbdf4a1",
    "oni.csv",
    "6553e69707d33e4f587b8a35e65dd4bdee11227285673e2408dbd18047141aba",
    "NOAA Climate Prediction Center's Oceanic Niño Index, as tidied by A. Huang",
    "MIT",
)
SAM = Source(
    "Xander3602/Teleconnection_Data_Compiler",
    "5fe0521d53769d8be8fcf93ff66c113ea696f2e9",
    "data/aao.csv",
    "caab2b3ee5751300813b6f35d959d4f403ddb08805c79efa0f801b46f532b83a",
    "A daily Antarctic Oscillation index, presumably NOAA Climate Prediction Center's",
    _NO_TERMS,
)
DOMAIN_1 = Source(
    "drlucaskruger/D1MPA-Harmonisation",
    "adfe6af31a0c9251c5530302105f6d0ead14bcf9",
    "VerticesFiles/D1MPA_Vertices_2024.csv",
    "0dac6c12df9277513867fbea6653feaeaa6e7df848bb38f808dd50fe8cce67f3",
    "Krüger, Deregibus, Rebolledo, Santa Cruz and Santos (2024), the zones of the proposal for a "
    "marine protected area in Domain 1",
    _NO_TERMS,
)
UNITS = Source(
    "ccamlr/geospatial_operations",
    "c5647d630fd900b42060106c044e9c9a74e0bdcf",
    "Scripts/Krill_Fishery_Management_Units/KFMUs_V2/EMM-24_vertices.csv",
    "0c816f032b3a8df4059126829481b6a33733288cfc50a32de6061b3d16679eff",
    "CCAMLR Secretariat (2024), the krill fishery's management units in Subarea 48.1",
    "CC0",
)
ADOPTED = Source(
    "ccamlr/data",
    "d22346e85ce9eedda04bf08f0c8aa6fc8a839599",
    "geographical_data/mpa/CCAMLR_MPA.json",
    "bc0848edb05090dfe4c0c2833ea5a5658f662d6e592bbcafb642e4e1af1bbd4a",
    "CCAMLR Secretariat (2022), outlines of the marine protected areas, version 0.9",
    "CC0",
)


class Part(NamedTuple):
    """Some rows or columns of one of a folder's further tables, and the files that they need."""

    table: str
    what: str  # as a message names it
    sources: tuple[Source, ...]


BIRD_ISLAND_PUPS = Part("south_georgia_counts", "pups at Bird Island", (BIRTHS, EARLY_BIRTHS))
MAIVIKEN_PUPS = Part("south_georgia_counts", "pups at Maiviken", (MAIVIKEN,))
MACARONI_NESTS = Part("south_georgia_counts", "macaroni nests at Bird Island", (SEABIRDS,))
CENSUS = Part("south_georgia_census", "South Georgia's census", (FIRST_CENSUS, SECOND_CENSUS))
SUBAREA_CATCHES = Part("subarea_catches", "the catches by subarea to 2024", (BULLETIN,))
NET_HAULS = Part("krill_nets", "net hauls", (KRILLBASE,))
YOUNG_KRILL = Part("krill_recruits", "the share of young krill", DIETS)
AMLR_SUCCESS = Part("performance", "breeding success at Copacabana and Cape Shirreff", (CRECHES,))
AMLR_SURVIVAL = Part("performance", "juvenile survival", (COHORTS,))
CHICKS_A_NEST = Part("performance", "other colonies' chicks per nest", (PENGUINS, SITES, OUTLINES))
MACARONI_SUCCESS = Part("performance", "macaronis' breeding success", (SEABIRDS,))
PUP_SURVIVAL = Part("performance", "the survival of pups at Bird Island", (BIRTHS, PUP_DEATHS))
EL_NINO = Part("covariates", "ONI", (ONI,))
ANNULAR_MODE = Part("covariates", "SAM", (SAM,))
LEOPARD_SEALS = Part("covariates", "leopard seals", (PHOCID_COUNTS, PHOCID_CENSUSES))
NAMED_AREAS = "named_areas"  # not a table, but a GeoJSON file
PROPOSED_ZONES = Part(NAMED_AREAS, "the zones proposed for Domain 1", (DOMAIN_1,))
MANAGEMENT_UNITS = Part(NAMED_AREAS, "the management units of 2024", (UNITS,))
ADOPTED_AREA = Part(NAMED_AREAS, "the South Orkneys' protected area", (ADOPTED,))
PARTS = (
    *(BIRD_ISLAND_PUPS, MAIVIKEN_PUPS, MACARONI_NESTS, CENSUS, SUBAREA_CATCHES),
    *(NET_HAULS, YOUNG_KRILL),
    *(AMLR_SUCCESS, AMLR_SURVIVAL, CHICKS_A_NEST, MACARONI_SUCCESS, PUP_SURVIVAL),
    *(EL_NINO, ANNULAR_MODE, LEOPARD_SEALS),
    *(PROPOSED_ZONES, MANAGEMENT_UNITS, ADOPTED_AREA),
)
FURTHER_SOURCES = tuple(
    dict.fromkeys(source for part in PARTS for source in part.sources if source not in SOURCES)
)
NOT_HAD = "could not be had"  # as a folder's account of a source gives it
