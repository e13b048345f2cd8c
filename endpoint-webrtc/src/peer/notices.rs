//! What a peer is told of the room. All of it passes the forward hook first.

use tympan_engine::{Event, Kind, Track, Variant};
use tympan_rooms::{Body, Message};
use tympan_rtp::{Cue, CueReader};

use super::endpoint::Peer;
use super::protocol::Reply;

impl Peer {
    /// Sends a cue on its way through the hook. A caption goes only to those who may hear its audio.
    pub(super) fn note_cue(&mut self, text: &Track, cue: Cue) {
        let audible = self.publishing.tracks().chain(self.subscribing.known());
        if let Some(peer) = CueReader::speaker_of(text, audible).filter(|_| self.rights().1) {
            let Cue { speaker, text, duration, is_partial, .. } = cue;
            self.member.notify(Body::cue(peer.clone(), speaker, text, duration, is_partial));
        }
    }

    /// Sends news of a track on its way through the hook. Says whether media may have to change.
    pub(super) fn note(&mut self, event: Event) -> bool {
        match event {
            // RTP sections are for audio and video.
            Event::TrackAdded(track) | Event::TrackMetadataChanged(track, _)
                if !matches!(track.kind(), Kind::Audio | Kind::Video) => {}
            Event::TrackAdded(track) => {
                self.member.notify(Body::track_added(&track));
                self.subscribing.propose(track);
            }
            Event::TrackMetadataChanged(track, metadata) => {
                self.member.notify(Body::track_updated(&track, (*metadata).clone()));
            }
            Event::TrackRemoved(track) if self.subscribing.remove(track.id()) => {
                self.member.notify(Body::track_removed(&track));
                return true;
            }
            _ => {}
        }
        false
    }

    /// Tells the peer `first` and what came with it. Says whether media may have to change.
    pub(super) fn relay_batch(&mut self, first: Message) -> bool {
        let mut may_change_media = self.relay(first);
        while !self.channel.is_backlogged()
            && let Some(next) = self.member.next_of_batch()
        {
            may_change_media |= self.relay(next);
        }
        may_change_media
    }

    fn relay(&mut self, Message { from, body, .. }: Message) -> bool {
        self.channel.send(match &body {
            Body::Data(data) => Reply::Message { from: from.as_ref(), data },
            Body::Joined { peer, metadata, .. } => Reply::PeerJoined { peer, metadata },
            Body::Updated { peer, metadata, .. } => Reply::PeerUpdated { peer, metadata },
            Body::Left { peer, .. } => Reply::PeerLeft { peer },
            Body::TrackAdded { peer, track, stream, metadata, .. } => {
                let Some(added) = self.subscribing.add(*track) else { return false };
                let layers = added.variants().iter().map(Variant::name);
                let (kind, layers) = (added.kind(), layers.filter(|it| !it.is_empty()).collect());
                Reply::TrackAdded { track: *track, peer, stream, kind, metadata, layers }
            }
            Body::TrackUpdated { track, metadata, .. } if self.subscribing.knows(*track) => {
                Reply::TrackUpdated { track: *track, metadata }
            }
            Body::TrackRemoved { track, .. } => Reply::TrackRemoved { track: *track },
            Body::Speaking { peer, speaking, .. } => Reply::Speaking { peer, speaking: *speaking },
            Body::ActiveSpeaker { peer, .. } => Reply::ActiveSpeaker { peer: peer.as_ref() },
            Body::Cue { peer, speaker, text, duration, is_partial, .. } => Reply::Cue {
                peer,
                speaker: speaker.as_deref(),
                text,
                duration: duration.as_secs_f64(),
                partial: *is_partial,
            },
            _ => return false,
        });
        matches!(body, Body::TrackAdded { .. })
    }
}
