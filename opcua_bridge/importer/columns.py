"""What a table's columns hold, by their headings or as `--columns` says."""

import re
import unicodedata

from opcua_bridge.files.problems import suggestion

# For each role, its headings without spaces, accents and capitals. Of two columns, the earlier heading wins.
_HEADINGS = {
    "name": "tagname name variablename parametername signalname pointname registername tag variable "
    "parameter signal point datapoint title symbol mnemonic label item designation measurement "
    "bezeichnung nome nombre nom nazwa nazev naam namn",
    "address": "address modbusaddress registeraddress regaddress startaddress dataaddress pduaddress "
    "protocoladdress pointaddress addr register registernumber registerno regno regnr reg modbusregister "
    "startregister holdingregister inputregister coil modbus reference adresse adres adresa adress adr "
    "endereco direccion indirizzo registro registre rejestr start registers registerid id",
    "last": "endaddress addrend addressend endregister lastregister end",
    "offset": "offset addressoffset registeroffset",
    "bit": "bit bits bitno bitnumber bitposition bitoffset bitindex",
    "area": "area registertype regtype objecttype modbustype table memoryarea registerart registertyp",
    "function_code": "functioncode functioncodes modbusfunction fc readfunction funktionscode",
    "prefix": "prefix",
    "type": "datatype type dataformat format valuetype variabletype vartype dtype datentyp typ tipo "
    "tipodedato tipodato",
    "signed": "signed sign signedness",
    "size": "length size words count quantity numberofregisters noofregisters registercount len bytes "
    "width lange anzahl",
    "order": "wordorder byteorder endianness endian",
    "access": "clientaccess access rw readwrite writeread accesstype accessmode permission permissions "
    "alterability attribute zugriff acceso acces accesso",
    "writable": "writable writeable write",
    "read_only": "readonly",
    "scale": "scale scalefactor scalingfactor multiplier factor resolution gain coefficient faktor "
    "skalierung auflosung escala facteur fattore mnoznik",
    "scaling": "scaling",
    "divisor": "divisor divider divisionfactor divideby dividedby teiler",
    "decimals": "decimals decimalplaces decimalpoint decimalpoints dp nachkommastellen decimales",
    "raw_low": "rawlow rawmin",
    "raw_high": "rawhigh rawmax",
    "scaled_low": "scaledlow scaledmin",
    "scaled_high": "scaledhigh scaledmax",
    "clamp_low": "clamplow",
    "clamp_high": "clamphigh",
    "negate": "negatevalue negate",
    "unit": "engunits engunit unit units engineeringunits engineeringunit uom eu einheit unidade unidad "
    "unite unita jednostka jednotka eenheid enhet",
    "min": "min minimum minvalue minimumvalue low lowlimit lowerlimit",
    "max": "max maximum maxvalue maximumvalue high highlimit upperlimit",
    "range": "range valuerange settingrange limits minmax bereich wertebereich",
    "labels": "values states labels enum enumeration options",
    "group": "group folder",
    "scan_rate": "scanrate",
    "description": "description desc comment comments meaning info notes note remarks remark beschreibung "
    "descricao descripcion descrizione opis popis",
    "function": "function",
    "respect_type": "respectdatatype",
    "scaled_type": "scaleddatatype",
}
_ROLES = {
    heading: (position, role)
    for role, headings in _HEADINGS.items()
    for position, heading in enumerate(headings.split())
}
# A heading that is not listed goes by the first of these that is among its words.
_KEYWORDS = {
    "": "default initial slave device unitid ip",
    "divisor": "divisor divider division divide",
    "scale": "scale scaling scalefactor multiplier factor resolution",
    "decimals": "decimals",
    "description": "description",
    "name": "name designation",
    "size": "size length",
    "address": "address addr adresse",
    "access": "access rw",
    "unit": "unit units",
    "range": "range",
    "min": "min minimum",
    "max": "max maximum",
}
SCALE_ROLES = ("scale", "scaling", "divisor", "decimals")
_KEYWORD_RANK = 100
_QUALIFIERS = re.compile(r"hexadecimal|hex|decimal|dec|(zero|one|[01])based|base[01]")
_REMARK = re.compile(r"[(\[].*")
_IGNORED = ("", "-", "_", "ignore", "skip")
_OFFERED = (
    "name address area function prefix type size bit order scale divisor decimals offset unit min max range "
    "labels access writable group description ignore"
)


def plain(text: str) -> str:
    """The text in lower case without accents, spaces and punctuation, for comparing words."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", text).lower())


def role_of(heading: str) -> str:
    """What a column with this heading holds; empty if that is not known."""
    return ranked[1] if (ranked := _ranked_role(heading)) else ""


def _ranked_role(heading: str) -> tuple[int, str] | None:
    """The rank is low for a heading that leaves no doubt."""
    heading = _REMARK.sub("", heading[:100])
    word = plain(heading)
    bare = _ROLES.get(_QUALIFIERS.sub("", word) or (word and "address"))
    if known := _ROLES.get(word) or (bare if bare and bare[1] in ("address", "offset") else None):
        return known
    words = set(map(plain, re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", heading)))
    role = next((role for role, keys in _KEYWORDS.items() if words.intersection(keys.split())), "")
    return (_KEYWORD_RANK, role) if role and len(words) <= 5 else None


def find_columns(headings: list[str]) -> dict[str, int]:
    """Each role's column."""
    roles = ((_ranked_role(heading), index, plain(heading)) for index, heading in enumerate(headings))
    # An ID is the address only for want of any other.
    found = sorted((word == "id", known, index) for known, index, word in roles if known)
    columns: dict[str, int] = {}
    for _, (_, role), index in found:
        columns.setdefault("other_name" if role == "name" and role in columns else role, index)
    if "offset" in columns and ("address" not in columns or plain(headings[columns["address"]]) == "id"):
        columns["address"] = columns.pop("offset")
    return columns


def has_address_and_name(columns: dict[str, int]) -> bool:
    return "address" in columns and bool(columns.keys() & {"name", "description", "function"})


def given_columns(option: str, headings: list[str]) -> dict[int, str]:
    """Each named column's role, which is empty for one to ignore. Raises ValueError.

    The option lists roles in the columns' order, or pairs of a role and a heading or number.
    """
    given: dict[int, str] = {}
    for position, item in enumerate(option.split(",")):
        word, equals, column = (part.strip() for part in item.partition("="))
        if equals and _column(column, headings) is None and (plain(column) in _ROLES or column in _IGNORED):
            word, column = column, word
        known = _ROLES.get(plain(word))
        if not known and word.lower() not in _IGNORED:
            raise ValueError(f"'{word}' is not what a column can hold{suggestion(word, _OFFERED.split())}")
        if (index := _column(column, headings) if equals else position) is None:
            raise ValueError(f"there is no column '{column}'{suggestion(column, filter(None, headings))}")
        if known and known[1] in given.values():
            raise ValueError(f"'{word}' is given twice")
        given[index] = known[1] if known else ""
    return given


def _column(word: str, headings: list[str]) -> int | None:
    for index, heading in enumerate(headings):
        if word and word.casefold() == heading.casefold():
            return index
    is_number = re.fullmatch("[0-9]{1,3}", word) and 0 < int(word) <= len(headings)
    return int(word) - 1 if is_number else None
