"""aiortc as a WHIP or WHEP client.

aiortc_peer.py publish URL FILE    sends a file, in the codecs that the server chooses
aiortc_peer.py watch URL           prints the colour of each picture and the pitch of the sound
aiortc_peer.py watch-weakly URL    the same, with only a cipher that the server lacks
aiortc_peer.py repair URL PORT     watches by way of another UDP port
aiortc_peer.py repair-plainly URL PORT    the same without RTX
"""

import asyncio
import functools
import itertools
import json
import re
import sys
import time
from urllib.request import ProxyHandler, Request, build_opener

import aioice.ice
from aiortc import RTCConfiguration, RTCPeerConnection, RTCSessionDescription
from aiortc.contrib.media import MediaPlayer
from OpenSSL.SSL import Context

# It passes over loopback otherwise.
aioice.ice.get_host_addresses = lambda **_: ["127.0.0.1"]


async def report(peer):
    stats = {}
    while "remote-outbound-rtp" not in stats:
        await asyncio.sleep(0.05)
        stats = {it.type: it for it in (await peer.getReceivers()[0].getStats()).values()}
    ours, theirs = stats["inbound-rtp"], stats["remote-outbound-rtp"]
    counts = {"received": ours.packetsReceived, "lost": ours.packetsLost, "sent": theirs.packetsSent}
    print("statistics", json.dumps(counts | {"jitter": ours.jitter / 90_000}), flush=True)


async def show(peer, track):
    last, unbroken, began = 0, 0, time.monotonic()
    for count in itertools.count(1):
        frame = await track.recv()
        if track.kind == "video":
            # A cached GOP comes at once, before a test can have begun to lose packets.
            follows = frame.pts - last < 4_500 and time.monotonic() > began + 1
            last, unbroken = frame.pts, unbroken + 1 if follows else 0
            print(f"unbroken for {unbroken} frames")
            print(f"frame {count} is", *bytes(frame.to_rgb().planes[0])[:3], flush=True)
            if unbroken == 160:
                await report(peer)
        else:
            left = memoryview(frame.planes[0]).cast("h")[: 2 * frame.samples : 2]
            rises = sum(before < 0 <= after for before, after in itertools.pairwise(left))
            print(f"sound {count} is", rises * frame.sample_rate // frame.samples, flush=True)


async def main(role, url, detail=None):
    if role == "watch-weakly":
        set_ciphers = Context.set_cipher_list
        Context.set_cipher_list = lambda context, _: set_ciphers(context, b"ECDHE-ECDSA-AES128-SHA")
    peer = RTCPeerConnection(RTCConfiguration(iceServers=[]))
    peer.on("connectionstatechange", lambda: print(peer.connectionState, flush=True))
    peer.on("track", functools.partial(show, peer))
    player = role == "publish" and MediaPlayer(detail)
    for kind in ("video", "audio"):
        if role == "publish":
            peer.addTransceiver(getattr(player, kind), "sendonly")
        else:
            peer.addTransceiver(kind, "recvonly")
    await peer.setLocalDescription(await peer.createOffer())
    offer = peer.localDescription.sdp
    if role == "repair-plainly":
        for number in re.findall(r"a=rtpmap:(\d+) rtx/", offer):
            offer = re.sub(rf"a=(rtpmap|fmtp):{number} .*\n", "", offer)
            offer = re.sub(rf"(SAVPF.*) {number}\b", r"\1", offer)
    request = Request(url, offer.encode(), {"Content-Type": "application/sdp"})
    answer = build_opener(ProxyHandler({})).open(request).read().decode()
    if role.startswith("repair"):
        answer = re.sub(r"\d+ typ host", f"{detail} typ host", answer)
    await peer.setRemoteDescription(RTCSessionDescription(answer, "answer"))
    await asyncio.Event().wait()


asyncio.run(main(*sys.argv[1:]))
