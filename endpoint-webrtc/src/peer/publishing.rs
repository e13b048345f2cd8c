//! The tracks that a peer sends.

use serde_json::Value;
use tympan_engine::{Codec, Context, EndpointId, Kind, PublishError, Track, TrackSpec};
use tympan_rooms::Rights;

use super::channel::Channel;
use super::decoders::Decoders;
use super::protocol::{Code, Fault, OfferedTrack, Reply};
use crate::rtc::{self, Line, LineId};
use crate::session::Instruction;
use crate::transport::RemoteSession;

/// Chooses what a section is to be sent in.
pub(super) struct CodecChoice<'a> {
    pub(super) allowed: Vec<Codec>,
    pub(super) decoders: &'a Decoders,
}

impl CodecChoice<'_> {
    /// The present codec while everyone can decode it, else the best that all can, else the best.
    pub(super) fn choose(&self, offered: &[Codec], present: Option<Codec>) -> Option<Codec> {
        let usable = present.iter().chain(&self.allowed).filter(|codec| offered.contains(codec));
        let fits =
            |codec: Codec| codec.kind() == Kind::Audio || self.decoders.others_all_decode(codec);
        usable.copied().min_by_key(|codec| !fits(*codec))
    }
}

/// One `sendonly` section.
struct Sent {
    line: Line,
    codec: Codec,
    stream: String,
    metadata: Value,
    /// By the peer itself, and by the application.
    is_muted: bool,
    is_held_muted: bool,
    /// The codec in which it has shown spatial layers.
    svc: Option<Codec>,
    published: Option<(Track, Terms)>,
}

/// What cannot change without a new track.
#[derive(PartialEq)]
struct Terms {
    codec: Codec,
    is_svc: bool,
    audience: Option<Vec<EndpointId>>,
}

#[derive(Default)]
pub(super) struct Publishing(Vec<Sent>);

impl Publishing {
    pub(super) fn codec_of(&self, mid: &str) -> Option<Codec> {
        self.find(mid).ok().map(|sent| sent.codec)
    }

    /// Whether a new offer would be answered with another codec.
    pub(super) fn needs_other_codec(&self, choice: &CodecChoice) -> bool {
        self.0.iter().any(|sent| {
            choice.choose(&sent.line.payload_types.codecs(), Some(sent.codec)) != Some(sent.codec)
        })
    }

    pub(super) fn tracks(&self) -> impl Iterator<Item = &Track> + Clone {
        self.0.iter().filter_map(|sent| sent.published.as_ref().map(|(track, _)| track))
    }

    /// Ends the tracks of the sections that an offer no longer sends in.
    pub(super) async fn keep_only(
        &mut self,
        is_sending: impl Fn(&str) -> bool,
        session: &RemoteSession,
        channel: &mut Channel,
    ) {
        let ended: Vec<_> = self.0.extract_if(.., |sent| !is_sending(&sent.line.mid)).collect();
        for Sent { line, published, .. } in ended {
            if published.is_some() {
                channel.send(Reply::Published { mid: &line.mid, track: None });
            }
            let (id, layers) = (line.id, line.layers.len());
            session.instruct(Instruction::Receive(line, Vec::new())).await;
            session.instruct(Instruction::Mute(id, false)).await;
            for layer in 0..layers {
                session.instruct(Instruction::EnableLayer(id, layer, true)).await;
            }
        }
    }

    /// Notes a section as it has just been agreed. [`publish`](Self::publish) must follow.
    pub(super) fn agree(
        &mut self,
        line: Line,
        codec: Codec,
        told: Option<&OfferedTrack>,
        peer: &str,
    ) {
        match self.0.iter_mut().find(|sent| sent.line.mid == line.mid) {
            Some(sent) => (sent.line, sent.codec) = (line, codec),
            None => self.0.push(Sent {
                line,
                codec,
                stream: told.and_then(|told| told.stream.clone()).unwrap_or_else(|| peer.into()),
                metadata: told.map(|told| told.metadata.clone()).unwrap_or_default(),
                is_muted: false,
                is_held_muted: false,
                svc: None,
                published: None,
            }),
        }
    }

    /// Makes the room's tracks match what was agreed and what `rights`, if any, allow.
    pub(super) async fn publish(
        &mut self,
        rights: Option<&Rights>,
        room: &Context,
        session: &RemoteSession,
        channel: &mut Channel,
    ) -> Result<(), PublishError> {
        let terms_for = |sent: &Sent| {
            let audience = rights?.audience_of(&sent.stream).map(<[_]>::to_vec);
            Some(Terms { codec: sent.codec, is_svc: sent.svc == Some(sent.codec), audience })
        };
        let is_outdated = |sent: &&mut Sent| {
            sent.published.as_ref().map(|(_, terms)| terms) != terms_for(sent).as_ref()
        };
        let outdated: Vec<_> = self.0.iter_mut().filter(is_outdated).collect();
        // The old tracks go first, so that their successors get the same places at each viewer.
        for sent in outdated.iter().filter(|sent| sent.published.is_some()) {
            session.instruct(Instruction::Receive(sent.line.clone(), Vec::new())).await;
            session.settled().await;
        }
        for sent in outdated {
            sent.published = None;
            if let Some(terms) = terms_for(sent) {
                let writers =
                    room.publish_variants(sent.spec(&terms), sent.line.variants(terms.is_svc))?;
                sent.published = Some((writers[0].track().clone(), terms));
                session.instruct(Instruction::Receive(sent.line.clone(), writers)).await;
            }
            let track = sent.published.as_ref().map(|(track, _)| track.id());
            channel.send(Reply::Published { mid: &sent.line.mid, track });
        }
        Ok(())
    }

    /// Gives a section's track a variant for each spatial layer. [`publish`](Self::publish) must follow.
    pub(super) fn note_spatial_layers(&mut self, line: LineId) {
        for sent in self.0.iter_mut().filter(|sent| sent.line.id == line) {
            sent.svc = Some(sent.codec);
        }
    }

    pub(super) fn mute(&mut self, mid: &str, muted: bool) -> Result<Instruction, Fault> {
        let sent = self.find_mut(mid)?;
        sent.is_muted = muted;
        Ok(sent.muting())
    }

    /// What makes the tracks of these kinds, and no others, stay muted whatever the peer asks.
    pub(super) fn hold_muted(&mut self, kinds: &[Kind]) -> Vec<Instruction> {
        let changes = self.0.iter_mut().filter_map(|sent| {
            let is_held = kinds.contains(&sent.line.kind);
            (std::mem::replace(&mut sent.is_held_muted, is_held) != is_held).then(|| sent.muting())
        });
        changes.collect()
    }

    pub(super) fn enable_layer(
        &self,
        mid: &str,
        layer: &str,
        on: bool,
    ) -> Result<Instruction, Fault> {
        let line = &self.find(mid)?.line;
        let index = line.layers.iter().position(|name| name == layer);
        let index =
            index.ok_or_else(|| Fault::new(Code::NotFound, "the track has no such layer"))?;
        Ok(Instruction::EnableLayer(line.id, index, on))
    }

    pub(super) fn set_metadata(
        &mut self,
        mid: &str,
        value: Value,
        room: &Context,
    ) -> Result<(), Fault> {
        let sent = self.find_mut(mid)?;
        if let Some((track, _)) = &sent.published {
            room.set_track_metadata(track.id(), value.clone());
        }
        sent.metadata = value;
        Ok(())
    }

    pub(super) fn tell_wanted(&self, line: LineId, wanted: &[bool], channel: &mut Channel) {
        if let Some(Sent { line, .. }) = self.0.iter().find(|sent| sent.line.id == line) {
            let layers = line.layers.iter().zip(wanted).filter(|(_, wanted)| **wanted);
            let layers = layers.map(|(name, _)| name.as_str()).collect();
            channel.send(Reply::WantedLayers { mid: &line.mid, layers });
        }
    }

    fn find(&self, mid: &str) -> Result<&Sent, Fault> {
        self.0.iter().find(|sent| sent.line.mid == mid).ok_or_else(no_such_track)
    }

    fn find_mut(&mut self, mid: &str) -> Result<&mut Sent, Fault> {
        self.0.iter_mut().find(|sent| sent.line.mid == mid).ok_or_else(no_such_track)
    }
}

impl Sent {
    fn muting(&self) -> Instruction {
        Instruction::Mute(self.line.id, self.is_muted || self.is_held_muted)
    }

    fn spec(&self, terms: &Terms) -> TrackSpec {
        let spec = TrackSpec::new(rtc::initial_format(terms.codec));
        let spec = spec.stream(&self.stream).metadata(self.metadata.clone());
        match &terms.audience {
            Some(audience) => spec.audience(audience),
            None => spec,
        }
    }
}

fn no_such_track() -> Fault {
    Fault::new(Code::NotFound, "no track is sent in a section with that mid")
}
