"""`opcua-bridge import`: from a register table to a nodeset."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from opcua_bridge.cli.messages import BAD_INPUT
from opcua_bridge.cli.options import parsed
from opcua_bridge.cli.output import Output, text_output
from opcua_bridge.nodeset.load import model_name

Base = StrEnum("Base", "0 1 40000 40001")
WordOrder = StrEnum("WordOrder", "high-first low-first")
DecimalMark = StrEnum("DecimalMark", "point comma")
Area = StrEnum("Area", "holding input coil discrete")
DataType = StrEnum("DataType", "int16 uint16 int32 uint32 float32")
Scale = StrEnum("Scale", "multiplies divides exponent")
Limits = StrEnum("Limits", "raw scaled")


def import_(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A register table (CSV, XLSX, XLS, ODS), Kepware export or modpoll file."
        ),
    ],
    model: Annotated[str, typer.Option(metavar="NAME", help="The name that site files will use.")],
    output: Output = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Which sheet of a workbook.")] = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which device of a modpoll file.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLES", help="Which column is which: address,name or address=2,name=Title."),
    ] = None,
    address_base: Annotated[
        Base | None, typer.Option(help="The number that the table gives to the very first holding register.")
    ] = None,
    hexadecimal: Annotated[
        bool, typer.Option("--hex", help="Addresses are hexadecimal, although they are not marked.")
    ] = False,
    area: Annotated[
        Area | None, typer.Option(case_sensitive=False, help="The area of rows that do not name one.")
    ] = None,
    data_type: Annotated[
        DataType | None,
        typer.Option(
            "--type", case_sensitive=False, help="The type of rows that have none, or no room for theirs."
        ),
    ] = None,
    word_order: Annotated[
        WordOrder | None, typer.Option(case_sensitive=False, help="Which half of a 32-bit value comes first.")
    ] = None,
    scale: Annotated[
        Scale | None,
        typer.Option(case_sensitive=False, help="What a factor such as 10 does to the raw number."),
    ] = None,
    limits: Annotated[
        Limits | None, typer.Option(case_sensitive=False, help="Whether limits are before scaling or after.")
    ] = None,
    trust_wording: Annotated[
        bool, typer.Option("--trust-wording", help="Follow a scale in words, such as 'Same as PV'.")
    ] = False,
    decimal_mark: Annotated[
        DecimalMark | None, typer.Option(case_sensitive=False, help="What stands before the decimals.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page of a file that is not Unicode.")
    ] = None,
) -> None:
    """Make a nodeset from a register table. It asks for the options that the table leaves open."""
    from opcua_bridge.importer.convert import import_table
    from opcua_bridge.importer.findings import UnansweredError
    from opcua_bridge.importer.options import Options
    from opcua_bridge.importer.summary import questions, summary

    options = Options(
        model=parsed("--model", model_name, model),
        sheet=sheet,
        device=device,
        columns=",".join(columns or ()),
        area=area and area.value,
        data_type=data_type and data_type.value,
        scale=scale and scale.value,
        limits=limits and limits.value,
        trust_wording=trust_wording,
        address_base=None if address_base is None else int(address_base),
        hexadecimal=hexadecimal,
        word_order=word_order and word_order.value,
        decimal_mark=decimal_mark and {"point": ".", "comma": ","}[decimal_mark],
        encoding=encoding,
    )
    try:
        with text_output(output, file) as out:
            result = import_table(file, options)
            out.write(result.text)
    except UnansweredError as error:
        typer.echo("\n".join(questions(error)), err=True)
        raise typer.Exit(BAD_INPUT) from None
    typer.echo("\n".join(summary(result)), err=True)
    raise typer.Exit(1 if result.left_out else 0)
