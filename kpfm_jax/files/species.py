"""Species by the names that tables give them, and which of them the model's groups stand for.

The model's penguins are the four species that eat mostly krill, and its seals are Antarctic fur
seals. Its whales are all baleen whales together and its fish all that eat krill, so no one species
can stand for either.
"""

import re
import unicodedata

from kpfm_jax.core.notices import listed

# English, Latin and Spanish names, and codes. A name may stand anywhere in a cell, so that one with
# its Latin name, author or subspecies beside it is found too.
_MODELLED = {
    "penguins": {
        "adelie": r"adeli[ea]|\badpe\b",
        "chinstrap": r"chin ?strap|barbijo|\bchpe\b|\bp(ygoscelis)? ?antarctic(a|us)\b",
        "gentoo": r"gentoo|papua|ellsworthi|taeniata|poncetii|\bgepe\b",
        "macaroni": r"macaroni|chrysolophus|\bmcpe\b",
    },
    "seals": {"Antarctic fur seals": r"fur ?seal|gazella|\b(ss)?afs\b"},
    "krill": {"Antarctic krill": r"antarctic ?krill|superba|\bkri\b"},
}
_NOT_MODELLED = {
    "penguins": r"emperor|\bking\b(?! george)|aptenodytes|forsteri|patagonicus|rockhopper"
    r"|chrysocome|magellanic|\b(empe|kipe)\b",
    "seals": r"elephant(?! island)|mirounga|leonina|weddell(?! sea\b)|leptony|crabeater|lobodon"
    r"|leopard|hydrurga|\bross\b|ommatophoca|sub ?antarctic|tropicalis|south american|sea ?lion",
    "krill": r"thysanoessa|macrura|crystal|\bice\b|frigida|triacantha|salp",
}
# Words that, with no other beside them, name a whole group and no one species.
_GENERAL_WORDS = re.compile(
    r"all|total|mixed|combined|unknown|unidentified|species|spp?|krill|eating|penguins?|pygoscelis"
    r"|pygoscelids?|seals?|whales?|baleen|mysticet(i|es?)|fish(es)?"
)
_CODE_ENDING_A_SERIES = re.compile(r"(?<![a-z])(adpe|chpe|gepe|mcpe|empe|kipe)$", re.IGNORECASE)


def penguin_species(text: str) -> str:
    """Our name for the one modelled penguin that the text names; blank for none or several."""
    found = _modelled_in(_plain(text), "penguins")
    return found[0] if len(found) == 1 else ""


def code_ending(series: str) -> str:
    """The code of a penguin's species that ends a series' name, as in PETE-ADPE; or else blank."""
    code = _CODE_ENDING_A_SERIES.search(series)
    return code[0] if code else ""


def why_not_modelled(text: str, group: str) -> str:
    """Why the species that the text names cannot stand for the model's group; blank if it can."""
    plain, name = _plain(text), repr(text[:60])
    if all(_GENERAL_WORDS.fullmatch(word) for word in plain.split()):
        return ""
    if group in ("whales", "fish"):
        return (
            f"the species {name} cannot stand for the model's {group}, which are all the species "
            "that eat krill together. Give their total, with `species` blank"
        )
    if group not in _MODELLED:  # a group of a user's own model, of which nothing is known
        return ""
    choices = listed(_MODELLED[group])
    if re.search(_NOT_MODELLED[group], plain):
        return f"the species {name} is not among the model's {group}, which are {choices}"
    if not _modelled_in(plain, group):
        return (
            f"the species {name} is not recognised. For {group}, the model knows {choices}, in "
            "English or Latin"
        )
    return ""


def _modelled_in(plain: str, group: str) -> list[str]:
    return [name for name, forms in _MODELLED[group].items() if re.search(forms, plain)]


def _plain(text: str) -> str:
    """The words of a text in lower case, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", unaccented))
