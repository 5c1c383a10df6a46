"""Where a table decides, it is followed. Where it does not, the importer asks, or names the row."""

import pytest

from opcua_bridge.nodeset.image import Image
from opcua_bridge.values import Status
from tests.importer.tables import asked, said, value
from tests.support.mistakes import command, problems


@pytest.mark.parametrize(
    ("table", "reads"),
    [
        ("Factor,Range\nA,0,int16,10,-3276.8 to 3276.7", 21.5),
        ("Factor,Range\nA,0,uint16,100,0 to 655.36", 2.15),
        ("Factor,Range\nA,0,uint16,10,0 to 655350", 2150),
        ("Factor,Range\nA,0,uint16,-10,0 to -6553.5", -21.5),
        ("Factor,Range\nA,0,int16,10,0.0 .. 99.9", 21.5),
        ("Factor,Range\nA,0,uint16,0.1,\nB,1,uint16,10,0 to 6553.5", 2150),
        ("Factor\nA,0,int16,2\nB,1,int16,0.1", 430),
        ("Factor\nA,0,int16,1/10", 21.5),
        ("Factor\nA,0,int16,10^-2", 2.15),
        ("Multiplier\nA,0,int16,10", 2150),
        ("Division factor\nA,0,int16,10", 21.5),
        ("Resolution\nA,0,int16,2 dp", 2.15),
        ("Unit\nA,0,int16,0.1 °C", 21.5),
        ("Unit,Decimals\nA,0,int16,10mA,2", 2150),
        ("Unit,Scale\nA,0,int16,0.1V,0.1", 21.5),
        ("Unit\nA,0,int16,1/min", 215),
        ("Range\nA,0,int16,-327.68 to 327.67", 2.15),
    ],
)
def test_a_factor_is_read_as_the_table_shows(convert, table, reads):
    assert value(convert(f"Name,Address,Type,{table}"), "A", 215) == reads


@pytest.mark.parametrize(("heading", "cell"), [("Scale", "10"), ("Gain", "10"), ("Factor", "x10")])
def test_a_factor_that_may_multiply_or_divide_is_asked_about(convert, heading, cell):
    table = f"Name,Address,{heading},Unit\nA,0,{cell},°C\nB,1,1/10,"
    assert asked(convert, table) == {
        "--scale divides": "raw 215 reads 21.5 °C",
        "--scale multiplies": "raw 215 reads 2150 °C",
    }
    for scale, reads in (("divides", 21.5), ("multiplies", 2150)):
        result = convert(table, scale=scale)
        assert (value(result, "A", 215), value(result, "B", 215)) == (reads, 21.5)


def test_a_factor_may_be_an_exponent(convert):
    table = "Name,Address,Scale factor\nA,0,-1\nB,1,0\nC,2,1"
    assert asked(convert, table)["--scale exponent"] == "raw 215 reads 21.5"
    assert [value(convert(table, scale="exponent"), name, 215) for name in "ABC"] == [21.5, 215, 2150]


def test_numbers_under_an_unknown_heading_that_look_like_factors_are_not_passed_over(convert):
    table = "Name,Address,Koef\nA,0,10\nB,1,1"
    assert list(asked(convert, table)) == [
        f"--columns {role}=3" for role in ("divisor", "multiplier", "ignore")
    ]
    assert "--columns decimals=3" in asked(convert, "Name,Address,Precision\nA,0,2")
    answers = ("divisor=3", "multiplier=Koef", "ignore=3")
    assert [value(convert(table, columns=columns), "A", 215) for columns in answers] == [21.5, 2150, 215]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("Resolution\nA,0,int16,1dp\nB,1,int16,Same as A", "scale 'Same as A' is unclear"),
        ("Scale\nA,0,int16,1\nB,1,int16,V_SF", "scale 'V_SF' is unclear"),
        ("Decimals\nA,0,int16,1\nB,1,int16,depends on input", "is unclear"),
        ("Unit\nA,0,int16,V\nB,1,int16,°C x10", "its unit is '°C x10'"),
        ("Unit,Scale\nA,0,int16,,1\nB,1,int16,0.1V,0.01", "its unit '0.1V' has another"),
        ("Area\nA,0,int16,input\nB,1,int16,", "its area is unclear"),
        ("Area\nA,0,int16,input\nB,1,int16,EEPROM", "none of holding, input"),
        ("Unit\nA,0,int16,\nB,1,7,", "the type '7' is unclear"),
        ("Unit\nA,0,short,\nB,1,int,", "16 or 32 bits"),
        ("Max\nA,0,int16,\nB,1,,5000000", "needs more than 16 bits"),
        ("Size\nA,0,int16,1\nB,1,int16,varies", "the size 'varies' is unclear"),
    ],
)
def test_a_cell_that_bears_on_the_value_and_is_not_understood_is_no_default(convert, table, cause):
    result = convert(f"Name,Address,Type,{table}")
    assert list(result.variables) == ["A"] and cause in said(result.left_out)


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        ("Access\nA,0,int16,3", "taken as read-only: the access '3'"),
        ("Writable\nA,0,int16,in setup", "taken as read-only"),
        ("Range\nA,0,int16,see text", "taken without its range"),
        ("Range\nA,0,int16,0 to 90000", "does not fit its type"),
        ("Range\nA,0,uint16,-50 to 150", "taken as int16 and not as uint16"),
        ("Range\nA,0,itn16,-32768 to 32767", "taken as int16 for its range"),
        ("Description\nA,0,int16,In tenths of a degree", "its text says 'tenths'"),
        ("Range\nA,0,int16,0.0 to 100.0", "its range has decimals"),
        ("Scale,Unit\nA,0,int16,n/a,V\nB,1,int16,1,V", "no scale, where other rows say 1"),
        ("Format\nA,0,int16,FIX2", "its text says 'FIX2'"),
        ("Comment\nA,0,,unsigned", "its text says 'unsigned'"),
        ("Byte order\nA,0,int16,little", "its order 'little' is unclear"),
        ("Unit\nA,0,,\nB,1,uint16,", "it has no type"),
    ],
)
def test_a_row_with_a_lesser_doubt_is_taken_and_marked(convert, table, doubt):
    result = convert(f"Name,Address,Type,{table}")
    assert (value(result, "A", 0xFFFF), result.variables["A"].write_role) == (-1, None)
    assert doubt in said(result.doubts) and doubt in result.text.partition("# Doubtful: ")[2]


def test_a_scale_in_words_is_followed_only_when_the_user_says_so(convert):
    table = 'Name,Address,Resolution\nPV,0,"2dp, unless wired"\nSP,1,Same as PV\nOP,2,Same as OP\nT,3,0dp'
    assert list(convert(table).variables) == ["T"] and "--trust-wording" in said(convert(table).notes)
    result = convert(table, trust_wording=True)
    assert (value(result, "SP", 215), len(result.doubts), len(result.left_out)) == (2.15, 2, 1)


def limits(result, name="A"):
    return result.variables[name].low[0].then, result.variables[name].high[0].then


def test_limits_are_raw_numbers_where_others_would_not_fit_the_types(convert):
    head = "Name,Address,Type,Divisor,Min,Max\nA,0,s16,10,50,300\n"
    assert limits(convert(head)) == (50, 300) and "--limits raw" in said(convert(head).notes)
    assert limits(convert(head, limits="raw")) == (5, 30)
    assert limits(convert(head + "B,1,u8,10,0,250\nC,2,s16,10,-30000,30000")) == (5, 30)
    assert asked(convert, head + "B,1,u8,10,0,250")["--limits raw"] == "it goes from 0 to 25"
    assert limits(convert(head + "B,1,u16,100,0,65535"), "B") == (0, 655.35)
    assert convert(head + "B,1,u16,1,0,0").variables["B"].high == ()


@pytest.mark.parametrize("rows", ["A,31200\nB,31201", "A,40004\nB,32260", "A,40101"])
def test_a_high_address_may_be_on_the_wire(convert, rows):
    number = int(rows[2:7])
    answers = asked(convert, f"Name,Address\n{rows}")
    assert answers["--address-base 0"] == f"address {number} on the wire"
    assert answers["--address-base 40001"].endswith(f"area, address {number % 10000 - 1}")
    result = convert(f"Name,Address\n{rows}", address_base=0, area="input")
    assert result.variables["A"].registers == (("input", number),)


@pytest.mark.parametrize(
    ("table", "register"),
    [
        ("Name,Address,Address (hex)\nA,31200,79E0", ("holding", 31200)),
        ("Name,Register,Hex address\nA,31200,0x04AF", ("input", 1199)),
        ("Name,Address,Register\nA,1199,31200", ("input", 1199)),
        ("Name,Address,PDU address\nA,8,7", ("holding", 7)),
        ("Name,Address,Area\nA,30010,input\nB,40010,holding", ("input", 9)),
        ("Name,Address,Register type\nA,0,MODBUS_INPUT_REGISTER", ("input", 0)),
        ("Name,Address,Function code\nA,0,4", ("input", 0)),
        ("Name,Address,Type,Format\nA,0,coil,u8", ("coil", 0)),
        ("Name,Input register\nA,0", ("input", 0)),
        ("Input registers (read only)\nName,Address\nA,0", ("input", 0)),
        ("Name,Address\nHolding registers\nB,0\nCoils\nA,0", ("coil", 0)),
        ("Register,Reg. no,Description\nPV,0,A", ("holding", 0)),
        ("Name,Address,Unit\nB,0,V\n\nAddress,Name\n5,A", ("holding", 5)),
        ("| Name | Address |\n|:--|--:|\n| A | 0 |", ("holding", 0)),
    ],
)
def test_the_place_comes_from_wherever_the_table_says_it(convert, table, register):
    result = convert(table)
    assert (result.variables["A"].registers, result.left_out) == ((register,), [])


def test_an_area_that_is_only_hinted_at_is_asked_about(convert):
    assert "--area input" in asked(convert, "Name,Address\nA,0", name="oven_input_registers.csv")
    table = "Name,Address,Register type\nA,0,4"
    assert list(asked(convert, table))[:2] == ["--columns function=3", "--columns prefix=3"]
    areas = [
        convert(table, columns=f"{role}=3").variables["A"].storage.area for role in ("function", "prefix")
    ]
    assert areas == ["input", "holding"]


@pytest.mark.parametrize(
    ("table", "types"),
    [
        ("Size\nA,0,s32\nB,2,u32\nC,4,s16", ["int32", "uint32", "int16"]),
        ("Kind of value\nA,0,UINT16_t\nB,1,32-bit float", ["uint16", "float32"]),
        ("Type,Size\nA,0,uint,2\nB,2,int16,1\nC,3,float,4", ["uint32", "int16", "float64"]),
        ("Type,Size\nA,0,uint,2\nB,1,int16,2\nC,2,int,4", ["uint16", "int16", "int32"]),
        ("Signed,Bits\nA,0,no,32\nB,2,yes,16", ["uint32", "int16"]),
        (
            "Type\nA,0,uint8\nB,1,BIT16\nC,2,>f\nD,4,32BIT_UINT_1234",
            ["uint16", "uint16", "float32", "uint32"],
        ),
    ],
)
def test_types_come_from_wherever_the_table_says_them(convert, table, types):
    result = convert(f"Name,Address,{table}", word_order="high-first")
    assert [variable.storage.type for variable in result.variables.values()] == types


def test_a_type_may_name_a_bit(convert):
    result = convert("Name,Address,Type\nA,0,bool (bit 3)\nB,1,BIT07\nC,1,BIT8\nD,2,bits 4-5")
    assert [variable.storage.bits for variable in result.variables.values()] == [(3,), (7,), (8,), (5, 4)]


def test_a_table_with_bits_1_to_16_counts_them_from_1(convert):
    result = convert("Name,Address,Bit\nA,0,1\nB,0,16")
    assert [variable.storage.bits for variable in result.variables.values()] == [(0,), (15,)]


@pytest.mark.parametrize("resolution", ["1dp", "Same as B", "0.1"])
def test_a_resolution_does_not_scale_a_float(convert, resolution):
    table = f"Name,Address,Type,Resolution\nA,0,float ABCD,{resolution}\nB,2,int16,1dp"
    assert value(convert(table, trust_wording=True), "A", 0x41AC, 0) == 21.5


def test_a_signed_byte_without_its_sign_is_not_shown_as_a_large_number(convert):
    result = convert("Name,Address,Type\nA,0,s8")
    assert value(result, "A", 0xFFFB) == -5
    assert Image(result.model, {("holding", 0): 0xFB}).decode(result.variables["A"])[1] is not Status.Good


@pytest.mark.parametrize(
    ("rows", "length"), [("A,0,string[4]\nB,4", 8), ("A,0,string[4]\nB,2", 4), ("A,0 - 39,String\nB,50", 80)]
)
def test_the_spacing_says_how_long_a_string_is(convert, rows, length):
    assert convert(f"Name,Address,Type\n{rows},int16").variables["A"].storage.length == length


def test_types_that_do_not_fit_the_spacing_are_refused(convert):
    table = "Name,Address,Type,Resolution\nA,0,float32,1dp\nB,1,float32,1dp\nC,2,int32,\nD,3,uint8,"
    [(_, message)] = problems(convert, table)
    assert "do not fit the spacing" in message and "--type int16" in message
    result = convert(table, data_type="int16")
    assert (value(result, "A", 215), result.taken) == (21.5, 4)


def test_of_two_rows_that_overlap_neither_is_trusted(convert):
    result = convert("Name,Address,Type\nA,0,float\nB,1,int16\nC,2,float\nC low,3,", word_order="low-first")
    assert list(result.variables) == ["C"]


def test_sizes_that_do_not_fit_the_spacing_are_not_believed(convert):
    found = problems(convert, "Name,Address,Size\nA,0,2\nB,1,4\nC,2,1\nD,3,6\nE,4,2")
    assert "may be a code" in found[-1][1] and "--columns" in found[0][1]


def test_labels_are_found_under_range_and_unit(convert):
    result = convert("Name,Address,Range,Unit\nA,0,0: Off 1: On,\nB,1,,0 - Off; 1 - On")
    assert [variable.labels[0].then for variable in result.variables.values()] == [{0: "Off", 1: "On"}] * 2


def test_a_column_with_few_names_makes_folders(convert):
    rows = "".join(f"org.maker.{'ab'[n % 2]},Value {n // 2},{n}\n" for n in range(12))
    assert list(convert(f"Service name,Description,Address\n{rows}").variables)[:2] == [
        "a.Value0",
        "b.Value0",
    ]


@pytest.mark.parametrize("columns", ["address,-,name", "address=1,name=3", "1=address,3=name"])
@pytest.mark.parametrize("headings", ["", "Wo;Nr;Was\n"])
def test_columns_can_be_named_with_headings_or_without(convert, headings, columns):
    table = f"{headings}0x0000;7;PV\n0x0001;7;SP"
    assert list(asked(convert, table)) == ['--columns "address=1,name=3"']
    assert ("'Wo', 'Nr', 'Was'" in problems(convert, table)[0][1]) == bool(headings)
    result = convert(table, columns=columns)
    assert {name: variable.storage.address for name, variable in result.variables.items()} == {
        "PV": 0,
        "SP": 1,
    }


def test_a_column_that_counts_the_rows_is_not_offered_as_the_address(convert):
    assert list(asked(convert, "1,0x10,PV\n2,0x11,SP")) == ['--columns "address=2,name=3"']


@pytest.mark.parametrize(
    ("columns", "cause"),
    [("addres=1", "did you mean 'address'"), ("name=9", "no column '9'"), ("name,name", "given twice")],
)
def test_a_mistake_in_the_columns_is_named(convert, columns, cause):
    assert cause in problems(lambda: convert("Name,Address\nA,0", columns=columns))[0][1]


def test_one_run_asks_everything_and_the_second_shows_what_to_compare(tmp_path):
    (table := tmp_path / "t.csv").write_bytes(
        "2;Température;10\n4;Consigne;10\n6;Sortie;1\n".encode("cp1252")
    )
    arguments = ("import", table, "--model", "m", "--output", nodeset := tmp_path / "m.yaml")
    first = command(*arguments)
    offered = [line.strip().partition("  ")[0] for line in first.stderr.splitlines()]
    answers = ['--columns "address=1,name=2"', "--columns divisor=3", "--encoding cp1252", "--address-base 0"]
    answers += ["--type int32", "--word-order low-first"]
    assert first.exit_code == 2 and set(answers) <= set(offered) and not nodeset.exists()
    second = command(*arguments, *" ".join(answers).replace('"', "").split())
    assert (second.exit_code, second.stdout) == (0, "") and "Température:" in nodeset.read_text("utf-8")
    assert "Température (holding 2, int32): raw 215 reads 21.5\n" in second.stderr
    assert second.stderr.endswith("3 of 3 rows taken, 0 of them doubtful; 0 left out.\n")


def test_a_remark_that_holds_for_many_rows_does_not_hide_the_others(tmp_path):
    rows = "".join(f"P{n},{n},int16,{n}\n" for n in range(50))
    (table := tmp_path / "t.csv").write_text(f"Name,Address,Type,Access\n{rows}Odd,99,blob,R")
    result = command("import", table, "--model", "m")
    assert "and 42 more like it" in result.stderr and "Odd is not taken" in result.stderr
    assert result.stdout.count("# Doubtful") == 50 and "50 of them doubtful; 1 left out" in result.stderr


def test_a_second_address_column_may_be_hexadecimal_without_saying_so(convert):
    table = "Name,Address,Register\nA,40001,0000\nB,40011,000A"
    assert [variable.storage.address for variable in convert(table).variables.values()] == [0, 10]


def test_a_factor_of_zero_is_not_the_example_in_a_question(convert):
    rows = "A,0,uint16,0,\nB,1,uint16,0.1,0 to 6553.5\nC,2,uint16,0.1,0 to 655350"
    assert (
        asked(convert, f"Name,Address,Type,Factor,Range\n{rows}")["--scale multiplies"]
        == "raw 215 reads 21.5"
    )
