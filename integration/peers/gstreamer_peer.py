"""GStreamer's webrtcbin, on its default settings, as a WHIP or WHEP client.

gstreamer_peer.py publish URL    sends a red picture in VP8, and a tone
gstreamer_peer.py watch URL      receives H.264 alone, and prints its colour
gstreamer_peer.py repair URL PORT    the same with NACKs, over UDP to another port
"""

import itertools
import json
import re
import sys
import time
from urllib.request import ProxyHandler, Request, build_opener

import gi

gi.require_versions({"Gst": "1.0", "GstSdp": "1.0", "GstWebRTC": "1.0"})
from gi.repository import GLib, Gst, GstSdp, GstWebRTC  # noqa: E402

# WHIP demands BUNDLE of a client with two tracks.
PUBLISH = """
    webrtcbin name=peer bundle-policy=max-bundle
    videotestsrc is-live=true pattern=red ! video/x-raw,width=320,height=180,framerate=30/1
        ! vp8enc deadline=1 ! rtpvp8pay ! application/x-rtp,media=video,encoding-name=VP8,payload=96 ! peer.
    audiotestsrc is-live=true freq=440 ! opusenc ! rtpopuspay
        ! application/x-rtp,media=audio,encoding-name=OPUS,payload=97 ! peer.
"""
H264 = "application/x-rtp,media=video,encoding-name=H264,payload=96,clock-rate=90000"
DECODE = """
    rtph264depay ! avdec_h264 ! videoconvert ! video/x-raw,format=RGB ! appsink name=screen emit-signals=true
"""

role, url, *port = sys.argv[1:]
Gst.init(None)
pipeline = Gst.parse_launch(PUBLISH if role == "publish" else "pipeline. ( webrtcbin name=peer )")
peer = pipeline.get_by_name("peer")
frames = itertools.count(1)
last, unbroken, began = 0, 0, None


def offer(_peer):
    def made(promise):
        reply = promise.get_reply()
        peer.emit("set-local-description", reply.get_value("offer"), None)

    peer.emit("create-offer", None, Gst.Promise.new_with_change_func(made))


def post(_peer, _state):
    if peer.props.ice_gathering_state == GstWebRTC.WebRTCICEGatheringState.COMPLETE:
        request = Request(
            url, peer.props.local_description.sdp.as_text().encode(), {"Content-Type": "application/sdp"}
        )
        text = build_opener(ProxyHandler({})).open(request).read().decode()
        if port:
            text = re.sub(r"\d+ typ host", f"{port[0]} typ host", text)
        _, sdp = GstSdp.SDPMessage.new_from_text(text)
        answer = GstWebRTC.WebRTCSessionDescription.new(GstWebRTC.WebRTCSDPType.ANSWER, sdp)
        peer.emit("set-remote-description", answer, None)


def report(promise):
    reply = promise.get_reply()
    stats = [reply.get_value(reply.nth_field_name(at)) for at in range(reply.n_fields())]
    ours, theirs = (
        max((it for it in stats if it.get_name() == name), key=lambda it: it.get_value(count) or 0)
        for name, count in (("inbound-rtp", "packets-received"), ("remote-outbound-rtp", "packets-sent"))
    )
    names = {"received": "packets-received", "lost": "packets-lost", "jitter": "jitter"}
    counts = {key: ours.get_value(name) for key, name in names.items()}
    print("statistics", json.dumps(counts | {"sent": theirs.get_value("packets-sent")}), flush=True)


def show(screen):
    global last, unbroken, began
    began = began or time.monotonic()
    picture = screen.emit("pull-sample").get_buffer()
    # A cached GOP comes at once, before a test can have begun to lose packets.
    follows = picture.pts - last < 50 * Gst.MSECOND and time.monotonic() > began + 1
    last, unbroken = picture.pts, unbroken + 1 if follows else 0
    print(f"unbroken for {unbroken} frames")
    print(f"frame {next(frames)} is", *picture.extract_dup(0, 3), flush=True)
    if unbroken == 160:
        peer.emit("get-stats", None, Gst.Promise.new_with_change_func(report))
    return Gst.FlowReturn.OK


def decode(_peer, pad):
    decoder = Gst.parse_bin_from_description(DECODE, True)
    decoder.get_by_name("screen").connect("new-sample", show)
    pipeline.add(decoder)
    decoder.sync_state_with_parent()
    pad.link(decoder.get_static_pad("sink"))


# libnice passes over loopback unless it is told. Python must not drop the agent, which it does not own.
agent = peer.props.ice_agent
agent.emit("add-local-ip-address", "127.0.0.1")
peer.connect("on-negotiation-needed", offer)
peer.connect("notify::ice-gathering-state", post)
peer.connect("notify::connection-state", lambda *_: print(peer.props.connection_state.value_nick, flush=True))
if role != "publish":
    peer.connect("pad-added", decode)
    video = peer.emit(
        "add-transceiver", GstWebRTC.WebRTCRTPTransceiverDirection.RECVONLY, Gst.Caps.from_string(H264)
    )
    video.props.do_nack = role == "repair"
pipeline.set_state(Gst.State.PLAYING)
GLib.MainLoop().run()
