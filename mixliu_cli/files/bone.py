"""Get the paper's bone data (NHANES III, CDC/NCHS) into the user's cache."""

import hashlib
import io
import logging
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import platformdirs

from mixliu_cli.errors import InputError, RunError
from mixliu_cli.files.atomic import write_atomically
from mixliu_cli.files.dataset import read_dataset
from mixliu_cli.files.download import download
from mixliu_cli.files.roles import Roles
from mixliu_cli.files.spreadsheet import to_csv
from mixliu_cli.files.text import read_bytes

log = logging.getLogger(__name__)

AUTHORS_URL = (
    "https://raw.githubusercontent.com/ElsayedGhanem/Mixture-of-Linear-Regression/"
    "b1ae83c88db37268ec65dab9cb7ca87eae2b87b3/Data%20Analysis%20code/dataMerged6.RData"
)
_AUTHORS_SHA256 = "b6297026a696708cbd90a2ec1f8a98bcf728ce999086c392766bbb119d577bc5"
# Of the 182 rows as `to_csv` writes them, so it vouches for the values however they arrived.
_ROWS_SHA256 = "271c811e726b8091db0afd377835690bfa717e0d4201dedbb9e84521f1315b1a"

_COLUMNS = {"BDRTOBMD": "femur_bmd", "BMPARMC": "arm_cm", "BMPBUTTO": "buttock_cm"}
# White women of 50 and over, less those with a missing-value code.
_POPULATION = (
    "HSSEX == 2 and DMARACER == 1 and HSAGEIR >= 50"
    " and BMPARMC != 8888 and BMPWAIST != 88888 and BMPBUTTO != 88888"
)
_MAX_BYTES = 10_000_000


def cached_bone() -> Path | None:
    """Return the path of the cached bone data, or None if it is absent or damaged.

    Nothing is downloaded.
    """
    if not (cached := _cache_path()).is_file():
        return None
    if _sha256(cached.read_bytes()) != _ROWS_SHA256:
        log.warning("%s is damaged, and must be fetched again.", cached)
        return None
    return cached


def fetch_bone(source: str | None = None) -> Path:
    """Make sure that the bone data of 182 women are in the cache, and return the CSV's path.

    `source` is a file or a URL to take the data from. Without one, an intact cached copy is used,
    or else the authors' file is downloaded.
    """
    cached = _cache_path()
    if source is None and cached_bone():
        return cached
    if source is None:
        rows = _download_rows(os.environ.get("MIXLIU_BONE_URL") or AUTHORS_URL)
    elif source.lower().startswith(("http://", "https://")):
        rows = _download_rows(source)
    else:
        rows = _local_rows(Path(source).expanduser())
    try:
        write_atomically(cached, rows)
    except OSError as error:
        raise RunError(
            f"cannot write {cached}: {error.strerror}. Set MIXLIU_CACHE to a writable folder."
        ) from None
    return cached


def _cache_path() -> Path:
    cache = os.environ.get("MIXLIU_CACHE") or platformdirs.user_cache_path("mixliu")
    return Path(cache).expanduser() / "bone_nhanes3.csv"


def _local_rows(path: Path) -> bytes:
    rows = _verified_rows(read_bytes(path, _MAX_BYTES))
    if rows is None:
        raise InputError(
            f"{path} is not the bone data: its checksum is neither that of the authors' "
            f"dataMerged6.RData nor that of its 182 rows. Download the file from\n  {AUTHORS_URL}"
        )
    return rows


def _download_rows(url: str) -> bytes:
    remedy = (
        f"Or, with a browser or on another machine, download\n  {AUTHORS_URL}\n"
        "then copy the file here and run\n  mixliu data bone --from dataMerged6.RData"
    )
    log.info("Downloading the bone data from %s", url)
    rows = _verified_rows(download(url, _MAX_BYTES, remedy))
    if rows is None:
        raise RunError(
            f"what {url} sent is not the bone data: its checksum is wrong. Check the address, and "
            f"whether the network needs a login.\n{remedy}"
        )
    return rows


def _verified_rows(content: bytes) -> bytes | None:
    """Return the bone data as CSV, or None if `content` is not the bone data.

    `content` may be the authors' R file, or any table of the same 182 rows. Checksums decide.
    """
    try:
        authors = _sha256(content) == _AUTHORS_SHA256
        frame = _select_rows(content) if authors else _read_rows(content)
    except InputError:
        return None
    rows = to_csv(frame).encode()
    return rows if _sha256(rows) == _ROWS_SHA256 else None


def _select_rows(content: bytes) -> pd.DataFrame:
    import rdata

    survey = rdata.read_rda(io.BytesIO(content))["dataMerged6"]
    return survey.query(_POPULATION)[list(_COLUMNS)].rename(columns=_COLUMNS)


def _read_rows(content: bytes) -> pd.DataFrame:
    names = list(_COLUMNS.values())
    with TemporaryDirectory() as folder:
        path = Path(folder, "bone")
        path.write_bytes(content)
        dataset = read_dataset(path, Roles(None, names))
    return pd.DataFrame(dataset.covariates, columns=dataset.names)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
