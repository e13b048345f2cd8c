#!/usr/bin/env python3
"""A voice agent that repeats what it hears: TYMPAN_SECRET=... agent.py ws://127.0.0.1:8080 ROOM"""

import asyncio
import base64
import hmac
import json
import os
import sys
import time

from websockets.asyncio.client import connect

RATE = 16_000
HEADER = 16
LEAD_IN = RATE // 5 * 2
LONGEST_TURN = 30 * RATE * 2


def token(room: str, secret: str) -> str:
    """An access token. PyJWT's `jwt.encode(claims, key)` makes the same."""
    key = hmac.digest(secret.encode(), b"tympan access tokens", "sha256").hex()
    claims = {"room": room, "sub": "parrot", "publish": True, "subscribe": True, "exp": int(time.time()) + 60}
    parts = [json.dumps(part).encode() for part in ({"alg": "HS256", "typ": "JWT"}, claims)]
    signed = b".".join(base64.urlsafe_b64encode(part).rstrip(b"=") for part in parts)
    signature = base64.urlsafe_b64encode(hmac.digest(key.encode(), signed, "sha256"))
    return (signed + b"." + signature.rstrip(b"=")).decode()


async def answer(question: bytes) -> bytes:
    """The place for speech recognition, a language model and speech synthesis."""
    return question


async def main(server: str, room: str) -> None:
    query = f"version=1&rate={RATE}&hear=mix&token={token(room, os.environ['TYMPAN_SECRET'])}"
    async with connect(f"{server}/rooms/{room}/audio?{query}") as socket:
        heard, speakers = b"", set[str]()
        async for message in socket:
            if isinstance(message, bytes):
                heard = (heard + message[HEADER:])[-(LONGEST_TURN if speakers else LEAD_IN) :]
                continue
            event = json.loads(message)
            if event["type"] == "speaking" and event["speaking"]:
                speakers.add(event["peer"])
                await socket.send(json.dumps({"type": "clear"}))
            elif event["type"] == "speaking":
                speakers.discard(event["peer"])
                if not speakers:
                    await socket.send(await answer(heard))
                    await socket.send(json.dumps({"type": "mark", "name": event["peer"]}))
            elif event["type"] == "mark":
                outcome = "answered" if event["played"] else "interrupted while answering"
                print(outcome, event["name"], flush=True)


asyncio.run(main(*sys.argv[1:]))
