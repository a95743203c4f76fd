"""`mixliu data`: get the data sets that studies resample."""

from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@app.callback()
def _data() -> None:
    """Get a data set into your cache.

    \b
    Example:
      mixliu data bone
    """


@app.command()
def bone(
    source: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="FILE_OR_URL",
            help="A copy of the authors' dataMerged6.RData, or of the cached CSV.",
        ),
    ] = None,
) -> None:
    """Cache the paper's bone data (182 women of NHANES III) and print the file's path.

    The authors' file is downloaded once, and its checksum verified. MIXLIU_CACHE moves the
    cache, and MIXLIU_BONE_URL names a mirror to download from.

    \b
    Examples:
      mixliu data bone
      mixliu data bone --from dataMerged6.RData
    """
    from mixliu_cli.files.bone import fetch_bone

    print(fetch_bone(source))
