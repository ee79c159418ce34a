"""R's own files, as R itself writes them."""

import gzip
import shutil
import subprocess

import pandas as pd
import pytest
import rdata
import zstandard
from support import shared, told

from kpfm_jax import InputError, MappedTable
from kpfm_jax.files.tabular.r_data import read_frames
from kpfm_jax.files.tabular.tables import read_table

PACKAGES = "library(bit64); library(data.table); library(tibble)"
SCRIPT = r"""
plain <- data.frame(site = c("Ad\u00e9lie Cove", "a \\? \"b\""),
                    year = 1995:1996, value = c(12.5, NA))
with_column <- function(name, column) { plain[[name]] <- column; plain }

for (packing in c("gzip", "bzip2", "xz"))
  saveRDS(plain, paste0(packing, ".rds"), compress = packing)
saveRDS(plain, "unpacked.rds", compress = FALSE)
saveRDS(plain, "ascii.rds", ascii = TRUE)
saveRDS(plain, "hexadecimal.rds", ascii = NA)
saveRDS(plain, "version2.rds", version = 2)
writeBin(serialize(plain, NULL, xdr = FALSE), "native.rds")
saveRDS(as_tibble(plain), "tibble.rds")
saveRDS(as.data.table(plain), "data_table.rds")
saveRDS(with_column("site", factor(plain$site, rev(plain$site))), "factor.rds")
saveRDS(with_column("year", factor(plain$year)), "factor_of_years.rds")
saveRDS(with_column("year", as.character(1995:1996)), "deferred.rds")
saveRDS(with_column("year", sort(c(1996, 1995))), "wrapped.rds")
saveRDS(with_column("value", I(plain$value)), "as_is.rds")
saveRDS(with_column("value", scale(plain$value, FALSE, FALSE)), "scaled.rds")
saveRDS(with_column("site", iconv(plain$site, "UTF-8", "latin1")), "latin1.rds")
unmarked <- iconv(plain$site, "UTF-8", "latin1"); Encoding(unmarked) <- "unknown"
saveRDS(with_column("site", unmarked), "unmarked.rds")
saveRDS(as.matrix(plain), "character_matrix.rds")
days <- c("1994-10-01", "1996-09-30")
saveRDS(with_column("year", as.Date(days)), "date.rds")
saveRDS(with_column("year", as.IDate(days)), "idate.rds")
saveRDS(with_column("year", as.POSIXct(days, tz = "Australia/Hobart")), "posixct.rds")
saveRDS(with_column("year", strptime(days, "%Y-%m-%d")), "posixlt.rds")

options(keep.source = TRUE)
typed <- eval(parse(text = "function(x, ...) { for (i in x) if (i > 1) print(i + 1); x }"))
setClass("Survey", representation(n = "numeric"))
clutter <- list(
  typed = typed, compiled = compiler::cmpfun(typed), from_a_package = stats::lm, builtin = sum,
  bytes = as.raw(1:255), complex = 2i, place = list2env(list(a = 1)), formula = y ~ x,
  s4 = new("Survey", n = 1), fit = lm(dist ~ speed, cars), calls = expression(a + b), vast = 1:1e9
)
saveRDS(c(clutter, list(inner = list(counts = plain))), "list.rds")
list2env(clutter, globalenv())
for (i in 1:2000) assign(paste0("number", i), i)
saved <- c(names(clutter), paste0("number", 1:2000), "plain")
save(list = saved, file = "workspace.RData")
save(list = saved, file = "ascii_workspace.RData", ascii = TRUE)

saveRDS(fread("year,value\n1,165000000000000\n2,NA\n3,-50000\n"), "integer64.rds")
saveRDS(cbind(plain, value = 7:8), "repeated.rds")
saveRDS(with_column("value", as.difftime(1:2, units = "days")), "difftime.rds")
saveRDS(with_column("value", list(1, 2:3)), "list_column.rds")
saveRDS(with_column("effort", as.difftime(1:2, units = "days")), "spare_difftime.rds")
saveRDS(aggregate(value ~ year, data.frame(year = 1990, value = 1:3),
                  function(x) c(n = length(x), most = 10 * max(x))), "aggregate.rds")
long <- data.frame(site = c("a", "b", "a", "b"), year = c(1990, 1990, 1991, 1991), value = 1:4)
saveRDS(xtabs(value ~ site + year, long), "xtabs.rds")
earlier <- plain; later <- with_column("year", 2001:2002)
wide <- structure(rep(list(1:400000), 300), names = c("year", "value", 3:300),
                  class = "data.frame", row.names = c(NA, -400000L))
saveRDS(wide, "wide.rds")
saveRDS(data.frame(year = 1:1e9, value = 1:1e9), "long.rds")
names(wide)[1:2] <- 1:2
save(earlier, later, wide, file = "several.rda")
"""
CLEAN = [("Adélie Cove", 1995, 12.5), ('a \\? "b"', 1996, None)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    probe = ["Rscript", "-e", PACKAGES]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("R is not installed with bit64, data.table and tibble")
    folder = tmp_path_factory.mktemp("r")
    (folder / "write.R").write_text(f"{PACKAGES}\n{SCRIPT}")
    done = subprocess.run(["Rscript", "write.R"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    # Only R 4.5 and later can do this packing themselves.
    (folder / "zstd.rds").write_bytes(zstandard.compress((folder / "unpacked.rds").read_bytes()))
    return folder


def read(source):
    return [
        (
            None if row["site"].blank else row["site"].text(),
            row["year"].year(),
            None if row["value"].blank else row["value"].number(),
        )
        for row in read_table(
            source, ["year", "value"], ["site"], others="report", amounts=["value"]
        )
    ]


@pytest.mark.parametrize(
    "name",
    [
        *("gzip", "bzip2", "xz", "zstd", "unpacked", "ascii", "hexadecimal", "version2", "native"),
        *("tibble", "data_table", "factor", "factor_of_years", "deferred", "wrapped", "as_is"),
        *("scaled", "latin1", "unmarked", "character_matrix"),
    ],
)
def test_each_way_of_holding_a_table_gives_the_same_rows(folder, name):
    assert told(read, folder / f"{name}.rds") == (CLEAN, "")


@pytest.mark.parametrize("name", ["date", "idate", "posixct", "posixlt"])
def test_a_date_is_in_the_year_in_which_its_summer_ends(folder, name):
    assert read(folder / f"{name}.rds") == CLEAN


@pytest.mark.parametrize("name", ["list.rds", "workspace.RData", "ascii_workspace.RData"])
def test_whatever_lies_beside_a_table_is_passed_over(folder, name):
    assert read(folder / name) == CLEAN


def test_unmarked_text_is_in_the_encoding_that_the_file_states(folder, tmp_path):
    content = gzip.decompress((folder / "unmarked.rds").read_bytes())
    start, length = content[:14], int.from_bytes(content[14:18])
    (tmp_path / "a.rds").write_bytes(start + (6).to_bytes(4) + b"CP1251" + content[18 + length :])
    assert read(tmp_path / "a.rds")[0][0] == "Adйlie Cove"


def test_64_bit_integers(folder):
    assert [value for *_, value in read(folder / "integer64.rds")] == [1.65e14, None, -50_000]


def test_a_column_that_cannot_be_read_matters_only_if_it_is_used(folder):
    for name, message in (
        ("difftime", "row 1, column value: .* of class difftime"),
        ("list_column", "of type list"),
        ("repeated", "two columns named 'value'"),
    ):
        with pytest.raises(InputError, match=message):
            read(folder / f"{name}.rds")
    rows, said = told(read, folder / "spare_difftime.rds")
    assert (rows, "'effort' is not used" in said) == (CLEAN, True)


def test_matrices_as_columns_and_as_wide_tables(folder):
    assert read(MappedTable(folder / "aggregate.rds", {"value": "value.most"})) == [
        (None, 1990, 30)
    ]
    long = [("a", 1990, 1), ("a", 1991, 3), ("b", 1990, 2), ("b", 1991, 4)]
    assert read(folder / "xtabs.rds") == long


def test_one_of_several_tables_can_be_chosen(folder):
    with pytest.raises(InputError, match=r"'earlier' and 'later' could each.*sheet = .earlier"):
        read(folder / "several.rda")
    rows, said = told(read, MappedTable(folder / "several.rda", sheet="later"))
    assert ([year for _, year, _ in rows], said) == ([2001, 2002], "")


@pytest.mark.parametrize("name", ["wide", "long"])
def test_a_table_over_the_limits_is_never_expanded(folder, name, monkeypatch):
    monkeypatch.delattr("kpfm_jax.files.tabular.r_data._as_shown")
    with pytest.raises(InputError, match="over the limit"):
        read(folder / f"{name}.rds")


def test_a_file_that_is_cut_anywhere_is_called_damaged(folder):
    content = (folder / "unpacked.rds").read_bytes()
    for length in range(len(content)):
        with pytest.raises(InputError, match="damaged"):
            read_frames(content[:length], "a.rds")


@pytest.mark.filterwarnings("ignore:Missing constructor", "ignore:Unknown encoding")
def test_a_published_file_is_read_as_another_library_reads_it():
    path = shared("observations/published/sites.rda")
    ours, theirs = read_frames(path.read_bytes(), path.name), rdata.read_rda(path)
    assert ours.keys() == theirs.keys() == {"sites"}
    assert ours["sites"].to_csv(index=False) == pd.DataFrame(theirs["sites"]).to_csv(index=False)
