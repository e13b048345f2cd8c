//! A call's audio and key presses, over RTP.

pub(crate) mod dtmf;
mod latch;
mod ports;
mod protection;
mod receiver;
mod sender;

use std::collections::VecDeque;
use std::future::pending;
use std::net::{IpAddr, SocketAddr};

use rtp_types::RtpPacket;
use tokio::net::UdpSocket;
use tokio::time::Instant;
use tympan_engine::{Context, EndpointError, Event, Kind, Selection};
use tympan_media::AudioFrame;
use tympan_media::MixMinus;
use tympan_rooms::{Membership, RightsChanged};

pub(crate) use self::dtmf::{info_with_key, key_in_info};
use self::latch::Latch;
pub(crate) use self::ports::{PortRange, Ports};
use self::protection::Protection;
use self::receiver::Receiver;
use self::sender::Sender;
use crate::crypto::Crypto;
use crate::sdp::{Payload, Remote};

const LARGEST_PACKET: usize = 1_500;

/// What [`Media::next`] found, for [`Media::handle`].
pub(crate) enum Work {
    Rtp(usize, SocketAddr),
    Rtcp(usize, SocketAddr),
    Frame(AudioFrame),
    /// `None` if the room has let go of the caller.
    Rights(Option<RightsChanged>),
}

/// What the latest offer and answer came to.
pub(crate) struct Agreement {
    pub(crate) remote: Remote,
    pub(crate) payloads: Vec<(u8, Payload)>,
    /// Our SRTP key and the far end's.
    pub(crate) keys: Option<[Crypto; 2]>,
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

    fn is_keyed_unlike(&self, earlier: &Self) -> bool {
        let has_moved = self.remote.address != earlier.remote.address;
        self.keys != earlier.keys || self.keys.is_some() && has_moved
    }

    fn mutes(&self, membership: &Membership) -> bool {
        self.is_held() || !self.remote.sends || membership.is_muted(Kind::Audio)
    }
}

/// What exists once there is an agreement.
struct Streams {
    agreement: Agreement,
    latch: Latch,
    receiver: Receiver,
    sender: Sender,
    /// `None` before the answer.
    mix: Option<MixMinus>,
}

pub(crate) struct Media {
    rtp: UdpSocket,
    rtcp: UdpSocket,
    /// For RTP and for RTCP.
    buffers: Box<[[u8; LARGEST_PACKET]; 2]>,
    protection: Protection,
    selection: Selection,
    membership: Membership,
    streams: Option<Streams>,
    /// The codes of the keys that are yet to be pressed.
    pub(crate) keys: VecDeque<u8>,
    /// When the far end was last heard from.
    pub(crate) heard: Instant,
}

impl Media {
    pub(crate) fn new(
        ports: Ports,
        selection: Selection,
        membership: Membership,
    ) -> std::io::Result<Self> {
        Ok(Self {
            rtp: UdpSocket::from_std(ports.rtp)?,
            rtcp: UdpSocket::from_std(ports.rtcp)?,
            buffers: Box::new([[0; LARGEST_PACKET]; 2]),
            protection: Protection::default(),
            selection,
            membership,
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
        self.protection.agree(agreement.keys.as_ref())?;
        let (earlier, coding) = (self.streams.take(), remote.audio.1);
        let latch = earlier.as_ref().map(|earlier| earlier.latch);
        let latch = Latch::open(latch, remote.address, agreement.peer, now);
        let (mut receiver, sender, mut mix) = match earlier
            .filter(|earlier| earlier.agreement.remote.audio.1.rate() == coding.rate())
        {
            // Another receiver of SRTP would not know how often the sequence number has rolled over.
            Some(earlier) if agreement.is_keyed_unlike(&earlier.agreement) => {
                (earlier.receiver, Sender::new()?, earlier.mix)
            }
            Some(earlier) => (earlier.receiver, earlier.sender, earlier.mix),
            None => (Receiver::publish(coding, &self.membership, room)?, Sender::new()?, None),
        };
        receiver.mute(agreement.mutes(&self.membership))?;
        if agreement.is_answered && mix.is_none() {
            mix.insert(MixMinus::new(coding.rate(), self.selection.clone(), room)?).catch_up(room);
        }
        self.heard = now;
        self.streams = Some(Streams { agreement, latch, receiver, sender, mix });
        Ok(())
    }

    pub(crate) fn hear(&mut self, event: &Event, room: &Context) {
        if let Some(mix) = self.streams.as_mut().and_then(|streams| streams.mix.as_mut()) {
            mix.hear(event, room);
        }
    }

    /// Safe to cancel.
    pub(crate) async fn next(&mut self) -> Work {
        let Some(streams) = &mut self.streams else {
            return Work::Rights(self.membership.next_change().await);
        };
        let [packet, report] = &mut *self.buffers;
        let mut frame = async || match &mut streams.mix {
            Some(mix) => mix.next().await,
            None => pending().await,
        };
        loop {
            // An error is about one packet, and says nothing of the next.
            let work = tokio::select! {
                change = self.membership.next_change() => Ok(Work::Rights(change)),
                frame = frame() => Ok(Work::Frame(frame)),
                got = self.rtp.recv_from(packet) => got.map(|(n, by)| Work::Rtp(n, by)),
                got = self.rtcp.recv_from(report) => got.map(|(n, by)| Work::Rtcp(n, by)),
            };
            if let Ok(work) = work {
                return work;
            }
        }
    }

    /// Returns the key that the far end has just pressed, if it has.
    pub(crate) async fn handle(
        &mut self,
        work: Work,
        room: &Context,
    ) -> Result<Option<char>, EndpointError> {
        let Some(streams) = &mut self.streams else { return Ok(None) };
        let Streams { agreement, latch, receiver, sender, .. } = streams;
        let now = Instant::now();
        match work {
            Work::Rtp(size, source) => {
                let source = SocketAddr::new(source.ip().to_canonical(), source.port());
                let packet = self.protection.open_rtp(&mut self.buffers[0][..size]);
                let Some(Ok(packet)) = packet.map(RtpPacket::parse) else { return Ok(None) };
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
            Work::Rtcp(size, source) => {
                if latch.destination().is_some_and(|peer| peer.ip() == source.ip().to_canonical())
                    && self.protection.is_authentic_rtcp(&mut self.buffers[1][..size])
                {
                    self.heard = now;
                }
            }
            Work::Rights(change) => {
                if change.is_some_and(|change| change.republish) {
                    *receiver =
                        Receiver::publish(agreement.remote.audio.1, &self.membership, room)?;
                }
                receiver.mute(agreement.mutes(&self.membership))?;
            }
            Work::Frame(mut frame) => {
                let (Some(mut peer), remote) = (latch.destination(), &agreement.remote) else {
                    return Ok(None);
                };
                if agreement.is_held_here || !self.membership.rights().may_subscribe() {
                    frame.samples_mut().fill(0.0);
                }
                let time = frame.time();
                if remote.receives {
                    let packet = sender.packet(frame, remote, &mut self.keys).await?;
                    // Audio that cannot go now is of no use later.
                    _ = self.rtp.try_send_to(&self.protection.seal_rtp(packet)?, peer);
                }
                if let Some(report) = sender.report(time, remote, receiver.clock()) {
                    peer.set_port(remote.rtcp_port.unwrap_or(peer.port().saturating_add(1)));
                    _ = self.rtcp.try_send_to(&self.protection.seal_rtcp(report)?, peer);
                }
            }
        }
        Ok(None)
    }
}
