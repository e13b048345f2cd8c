//! A call's audio and key presses, over RTP.

pub(crate) mod dtmf;
mod latch;
mod ports;
mod receiver;
mod room_sound;
mod sender;

use std::collections::VecDeque;
use std::future::pending;
use std::net::{IpAddr, SocketAddr};

use rtp_types::RtpPacket;
use tokio::net::UdpSocket;
use tokio::time::Instant;
use tympan_engine::{Context, EndpointError, Selection, Track};
use tympan_media::AudioFrame;

pub(crate) use self::dtmf::{info_with_key, key_in_info};
use self::latch::Latch;
pub(crate) use self::ports::{PortRange, Ports};
use self::receiver::Receiver;
use self::room_sound::RoomSound;
use self::sender::Sender;
use crate::sdp::{Payload, Remote};

const LARGEST_PACKET: usize = 1_500;

/// What [`Media::next`] found, for [`Media::handle`].
pub(crate) enum Work {
    Rtp(usize, SocketAddr),
    Rtcp(SocketAddr),
    Frame(AudioFrame),
}

/// What the latest offer and answer came to.
pub(crate) struct Agreement {
    pub(crate) remote: Remote,
    pub(crate) payloads: Vec<(u8, Payload)>,
    /// Where the signalling comes from.
    pub(crate) peer: IpAddr,
    /// Before the answer the room hears the far end, but is not heard.
    pub(crate) is_answered: bool,
    pub(crate) is_held_here: bool,
}

impl Agreement {
    pub(crate) fn is_held(&self) -> bool {
        self.is_held_here || !self.remote.receives
    }
}

/// What exists once there is an agreement.
struct Streams {
    agreement: Agreement,
    latch: Latch,
    receiver: Receiver,
    sender: Sender,
    /// `None` before the answer.
    sound: Option<RoomSound>,
}

pub(crate) struct Media {
    rtp: UdpSocket,
    rtcp: UdpSocket,
    buffer: Box<[u8; LARGEST_PACKET]>,
    selection: Selection,
    streams: Option<Streams>,
    /// The codes of the keys that are yet to be pressed.
    pub(crate) keys: VecDeque<u8>,
    /// When the far end was last heard from.
    pub(crate) heard: Instant,
}

impl Media {
    pub(crate) fn new(ports: Ports, selection: Selection) -> std::io::Result<Self> {
        Ok(Self {
            rtp: UdpSocket::from_std(ports.rtp)?,
            rtcp: UdpSocket::from_std(ports.rtcp)?,
            buffer: Box::new([0; LARGEST_PACKET]),
            selection,
            streams: None,
            keys: VecDeque::new(),
            heard: Instant::now(),
        })
    }

    pub(crate) fn agreement(&self) -> Option<&Agreement> {
        self.streams.as_ref().map(|streams| &streams.agreement)
    }

    /// For a call that is redirected after early media.
    pub(crate) fn forget_agreement(&mut self) {
        self.streams = None;
    }

    /// A change of codec ends the caller's track, and publishes another.
    pub(crate) fn agree(
        &mut self,
        agreement: Agreement,
        room: &Context,
    ) -> Result<(), EndpointError> {
        let (now, remote) = (Instant::now(), &agreement.remote);
        let (earlier, coding) = (self.streams.take(), remote.sound.1);
        let latch = earlier.as_ref().map(|earlier| earlier.latch);
        let latch = Latch::open(latch, remote.address, agreement.peer, now);
        let (mut receiver, sender, mut sound) = match earlier
            .filter(|earlier| earlier.agreement.remote.sound.1.rate() == coding.rate())
        {
            Some(earlier) => (earlier.receiver, earlier.sender, earlier.sound),
            None => (Receiver::publish(coding, room)?, Sender::new()?, None),
        };
        receiver.mute(agreement.is_held() || !remote.sends)?;
        if agreement.is_answered && sound.is_none() {
            sound = Some(RoomSound::new(coding.rate(), self.selection.clone(), room)?);
        }
        self.heard = now;
        self.streams = Some(Streams { agreement, latch, receiver, sender, sound });
        Ok(())
    }

    pub(crate) fn follow(&mut self, track: &Track, room: &Context) {
        if let Some(sound) = self.streams.as_mut().and_then(|streams| streams.sound.as_mut()) {
            sound.follow(track, room);
        }
    }

    /// Safe to cancel.
    pub(crate) async fn next(&mut self) -> Work {
        let Some(streams) = &mut self.streams else { return pending().await };
        let mut report = [0; 8];
        let mut frame = async || match &mut streams.sound {
            Some(sound) => sound.next().await,
            None => pending().await,
        };
        loop {
            // An error is about one packet, and says nothing of the next.
            let work = tokio::select! {
                frame = frame() => Ok(Work::Frame(frame)),
                got = self.rtp.recv_from(&mut *self.buffer) => got.map(|(n, by)| Work::Rtp(n, by)),
                got = self.rtcp.recv_from(&mut report) => got.map(|(_, by)| Work::Rtcp(by)),
            };
            if let Ok(work) = work {
                return work;
            }
        }
    }

    /// Returns the key that the far end has just pressed, if it has.
    pub(crate) async fn handle(&mut self, work: Work) -> Result<Option<char>, EndpointError> {
        let Some(streams) = &mut self.streams else { return Ok(None) };
        let Streams { agreement, latch, receiver, sender, .. } = streams;
        let now = Instant::now();
        match work {
            Work::Rtp(size, source) => {
                let source = SocketAddr::new(source.ip().to_canonical(), source.port());
                let Ok(packet) = RtpPacket::parse(&self.buffer[..size]) else { return Ok(None) };
                let mut payloads = agreement.payloads.iter();
                let payload = payloads.find(|(number, _)| *number == packet.payload_type());
                // Only what was agreed can win the latch. Comfort noise still shows life.
                let is_theirs = match payload {
                    Some(_) => latch.admits(source, now),
                    None => latch.destination() == Some(source),
                };
                if is_theirs {
                    self.heard = now;
                    return Ok(receiver.take(&packet, payload.map(|(_, payload)| *payload))?);
                }
            }
            Work::Rtcp(source) => {
                if latch.destination().is_some_and(|peer| peer.ip() == source.ip().to_canonical()) {
                    self.heard = now;
                }
            }
            Work::Frame(mut frame) => {
                let (Some(mut peer), remote) = (latch.destination(), &agreement.remote) else {
                    return Ok(None);
                };
                if agreement.is_held_here {
                    frame.samples_mut().fill(0.0);
                }
                let time = frame.time();
                if remote.receives {
                    let packet = sender.packet(frame, remote, &mut self.keys).await?;
                    // Audio that cannot go now is of no use later.
                    _ = self.rtp.try_send_to(&packet, peer);
                }
                if let Some(report) = sender.report(time, remote, receiver.clock()) {
                    peer.set_port(remote.rtcp_port.unwrap_or(peer.port().saturating_add(1)));
                    _ = self.rtcp.try_send_to(&report, peer);
                }
            }
        }
        Ok(None)
    }
}
