"""URLs, and the keys that stand for file names."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from fqfs.errors import StrPath, UsageError

BUCKET_SCHEMES, WEB_SCHEMES = ("s3", "gs", "az"), ("https", "http")
_SCHEME = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_BUCKET = re.compile(r"[\w.$-]+", re.ASCII)
_QUERY = re.compile(r"\?[\w-]+=")
_UNFIT = re.compile("[\x00-\x1f\x7f\udc80-\udcff\ufffe\uffff]")  # for a key, or for the XML of a listing


def _quoted(name: str) -> str:
    def spelled(match: re.Match[str]) -> str:
        return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="surrogateescape"))

    return _UNFIT.sub(spelled, name.replace("%", "%25"))


def _needs_quoting(name: str) -> bool:
    return bool(_UNFIT.search(name)) or _unquoted(name) != name


def _unquoted(key: str) -> str:
    name = unquote(key, errors="surrogateescape")
    return name if name != key and _quoted(name) == key and _needs_quoting(name) else key


def key_of(path: str) -> str:
    """Return a path's key. A name is percent-encoded only if no key can hold it, or it looks encoded."""
    return "/".join(_quoted(name) if _needs_quoting(name) else name for name in path.split("/"))


def path_of(key: str) -> str:
    """The inverse of `key_of`, for keys that other tools wrote as well."""
    return "/".join(map(_unquoted, key.split("/")))


@dataclass(frozen=True, order=True)
class Url:
    """An object or a prefix. As text and as a path it holds no credentials, so any message may name it."""

    scheme: str
    host: str  # or bucket
    path: str  # with no slash at either end
    address: str = field(default="", repr=False)  # of a web URL as it was given, credentials and all

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}/{self.path if self.is_web else key_of(self.path)}".rstrip("/")

    def __fspath__(self) -> str:
        return str(self)

    def __truediv__(self, path: str) -> Self:
        return replace(self, path=f"{self.path}/{path}".strip("/"), address="") if path else self

    @property
    def is_web(self) -> bool:
        return self.scheme in WEB_SCHEMES

    @property
    def name(self) -> str:
        name = self.path.rpartition("/")[2]
        return unquote(name, errors="surrogateescape").replace("/", "_") if self.is_web else name

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.rpartition("/")[0], address="")

    @property
    def parents(self) -> list[Self]:
        return [self.parent, *self.parent.parents] if self.path else []


def is_url(text: StrPath) -> bool:
    return isinstance(text, Url) or (isinstance(text, str) and bool(_SCHEME.match(text)))


def located(location: StrPath) -> Path | Url:
    """Return a user's text as a path or a URL. `Path` alone would turn "://" into ":/"."""
    if isinstance(location, Url):
        return location
    return _parsed(os.fspath(location)) if is_url(location) else Path(location)


def _parsed(text: str) -> Url:
    """No error quotes the text, since a mistyped URL may hold a secret anywhere."""
    scheme, _, rest = text.partition("://")
    if (scheme := scheme.lower()) in WEB_SCHEMES:
        try:
            parts = urlsplit(text)
            if parts.hostname and parts.port != 0:
                return Url(scheme, parts.netloc.rpartition("@")[2], parts.path.strip("/"), text)
        except ValueError:
            pass
        raise UsageError(f"the {scheme}:// URL has no valid host. Percent-encode a password in it.")
    if scheme not in BUCKET_SCHEMES:
        raise UsageError(f"fqfs cannot read {scheme}:// URLs. Use s3://, gs://, az:// or https://.")
    bucket, _, key = rest.partition("/")  # as for other tools, the rest is the key to the letter
    if not _BUCKET.fullmatch(bucket) or _QUERY.search(key):
        raise UsageError(f"write the URL as {scheme}://BUCKET/PATH, and put credentials in the environment.")
    names = [name for name in key.split("/") if name not in ("", ".")]
    if ".." in names:
        raise UsageError(f"a {scheme}:// URL cannot hold '..'. Write the path from the top of the bucket.")
    return Url(scheme, bucket, path_of("/".join(names)))
