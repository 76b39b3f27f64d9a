"""The one digest by which code, data and settings are known."""

import hashlib


def text_digest(text: str | bytes, length: int = 12) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass") if isinstance(text, str) else text).hexdigest()[:length]
