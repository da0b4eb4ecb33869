"""OAuth's client credentials grant for aiokafka. librdkafka has its own, which sends the same request."""

import asyncio
import time
from collections.abc import Mapping
from urllib.parse import urlencode

import orjson
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from streamproc.support.secrecy import keep_secret
from streamproc.support.web import NoAnswer, basic_authorization, post

_RENEW_AFTER_SHARE = 0.8
_ASSUMED_LIFE_SECONDS = 60.0


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, url: str, client_id: str, secret: str, scope: str | None, extensions: Mapping[str, str]) -> None:
        self._url, self._extensions = url, dict(extensions)
        self._headers = {
            "Authorization": keep_secret(basic_authorization(client_id, secret)),
            "Content-Type": "application/x-www-form-urlencoded",
        }
        self._form = urlencode({"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})).encode()
        self._token, self._renew_at = "", 0.0

    async def token(self) -> str:
        if time.time() >= self._renew_at:
            self._token, seconds = await asyncio.to_thread(self._fetch)
            self._renew_at = time.time() + seconds * _RENEW_AFTER_SHARE
        return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _fetch(self) -> tuple[str, float]:
        """Fails as a connection does, so that aiokafka tries again."""
        try:
            answer = post(self._url, self._form, self._headers)
        except NoAnswer as error:
            raise KafkaConnectionError(f"cannot reach the OAuth token endpoint: {error}") from None
        if answer.status != 200:
            raise KafkaConnectionError(f"the OAuth token endpoint answered HTTP {answer.status}")
        try:
            grant = orjson.loads(answer.body)
            return keep_secret(grant["access_token"]), float(grant.get("expires_in", _ASSUMED_LIFE_SECONDS))
        except (ValueError, KeyError, TypeError):
            raise KafkaConnectionError("the OAuth token endpoint's answer holds no access token") from None
