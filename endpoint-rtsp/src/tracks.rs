//! The tracks of a camera, which outlive its connections, or of an encoder.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use rtcp_types::Compound;
use tympan_engine::{
    Context, Format, Kind, Pause, PublishError, RoomTime, TrackSpec, TrackWriter, WriteError,
};
use tympan_rooms::Membership;
use tympan_rtp::{Ingest, Received, SenderClock};

use crate::inbound::{Packet, Rtp};
use crate::offer::Media;
use crate::reports::{self, Timing};

/// A connection has one source for each stream, and some cameras give its reports another SSRC.
const SSRC: u32 = 0;
/// How long the first video waits for the first audio, and how many packets of it.
const MAX_HOLD: Duration = Duration::from_secs(1);
const MAX_HELD: usize = 1_024;

#[derive(Default)]
pub(crate) struct Tracks {
    clock: SenderClock,
    /// Video first.
    inlets: Vec<Inlet>,
    /// A connection's first video. Audio leads the clock, so video that is placed after it is in
    /// sync at once.
    held: Option<Vec<(Rtp, RoomTime)>>,
    trusts_reports: Option<bool>,
}

struct Inlet {
    media: Media,
    ingest: Ingest,
    timing: Timing,
    is_muted: bool,
}

impl Tracks {
    /// Gets ready for a new connection. A track carries on unless its codec has changed.
    pub(crate) fn prepare(
        &mut self,
        room: &Context,
        membership: &Membership,
        chosen: &[Media],
    ) -> Result<(), PublishError> {
        // Old tracks end after the new ones have begun, so that the stream is never gone.
        let mut old = std::mem::take(&mut self.inlets);
        for media in chosen.iter().cloned() {
            let kept = old.iter().position(|inlet| carries_on(&inlet.media.format, &media.format));
            let mut ingest = match kept {
                Some(index) => old.swap_remove(index).ingest,
                None => {
                    let mut writers =
                        membership.publish(room, TrackSpec::new(media.format.clone()), [""])?;
                    Ingest::new(writers.remove(0), &self.clock)
                }
            };
            ingest.restart(media.format.config.clone()).map_err(|_| PublishError::Removed)?;
            self.inlets.push(Inlet {
                timing: Timing::new(media.format.clock_rate),
                media,
                ingest,
                is_muted: false,
            });
        }
        (self.held, self.trusts_reports) = ((chosen.len() > 1).then(Vec::new), None);
        self.follow_mutes(membership);
        Ok(())
    }

    pub(crate) fn follow_mutes(&mut self, membership: &Membership) {
        for Inlet { media, ingest, is_muted, .. } in &mut self.inlets {
            // An error means that the endpoint has been removed, which it is about to hear.
            _ = match (
                std::mem::replace(is_muted, membership.is_muted(media.format.kind())),
                *is_muted,
            ) {
                (false, true) => ingest.writer().pause(Pause::Muted),
                (true, false) => {
                    let sets = ingest.writer().format().config.clone();
                    ingest.restart(sets)
                }
                _ => Ok(()),
            };
        }
    }

    /// Takes what the camera sent, and says of which kind it was if it was media.
    pub(crate) fn take(&mut self, item: Packet, now: RoomTime) -> Result<Option<Kind>, WriteError> {
        match item {
            Packet::Rtp(packet) => self.take_media(packet, now),
            Packet::Rtcp { stream, compound } => {
                self.take_reports(stream, &compound);
                Ok(None)
            }
        }
    }

    pub(crate) fn pause(&mut self, why: Pause) {
        self.inlets
            .iter_mut()
            .filter(|it| !it.is_muted)
            .for_each(|it| _ = it.ingest.writer().pause(why));
    }

    /// Whether this connection's video, or else its audio, has given a reader something to start at.
    pub(crate) fn are_playable(&self) -> bool {
        self.inlets.first().is_some_and(|inlet| inlet.ingest.is_playable())
    }

    /// Whether there are tracks, and nobody reads any.
    pub(crate) fn are_unread(&mut self) -> bool {
        !self.inlets.is_empty() && !self.writers().any(|writer| writer.is_read())
    }

    pub(crate) async fn first_reader(&mut self) {
        poll_fn(|cx| {
            for writer in self.writers() {
                while let Poll::Ready(Some(_)) = writer.poll_feedback(cx) {}
            }
            if self.are_unread() { Poll::Pending } else { Poll::Ready(()) }
        })
        .await
    }

    fn take_media(&mut self, packet: Rtp, now: RoomTime) -> Result<Option<Kind>, WriteError> {
        let is_holding = self.held.is_some();
        let Some(inlet) = self.inlet(packet.stream) else { return Ok(None) };
        let kind = (!packet.payload.is_empty()).then(|| inlet.media.format.kind());
        if !is_holding || inlet.media.format.kind() == Kind::Audio {
            inlet.write(packet, now)?;
        } else if let Some(held) = &mut self.held {
            held.push((packet, now));
        }
        let is_due = |held: &mut Vec<(_, RoomTime)>| {
            let has_waited = held.first().is_some_and(|(_, since)| now.since(*since) > MAX_HOLD);
            kind == Some(Kind::Audio) || has_waited || held.len() >= MAX_HELD
        };
        for (packet, arrival) in self.held.take_if(is_due).unwrap_or_default() {
            self.inlets[0].write(packet, arrival)?;
        }
        Ok(kind)
    }

    fn take_reports(&mut self, stream: usize, compound: &[u8]) {
        let report =
            Compound::parse(compound).into_iter().flatten().find_map(|packet| match packet {
                Ok(rtcp_types::Packet::Sr(report)) => {
                    Some((report.ntp_timestamp(), report.rtp_timestamp()))
                }
                _ => None,
            });
        let Some((inlet, report)) = self.inlet(stream).zip(report) else { return };
        inlet.timing.report = Some((report.0, inlet.media.conversion.timestamp(report.1)));
        if let [video, audio] = &self.inlets[..] {
            let judge = || reports::are_telling(&video.timing, &audio.timing);
            self.trusts_reports = self.trusts_reports.or_else(judge);
        }
        for inlet in self.inlets.iter_mut().filter(|_| self.trusts_reports == Some(true)) {
            if let Some((wall_time, timestamp)) = inlet.timing.report.take() {
                inlet.ingest.sender_report(SSRC, wall_time, timestamp);
            }
        }
    }

    fn inlet(&mut self, index: usize) -> Option<&mut Inlet> {
        self.inlets.iter_mut().find(|inlet| inlet.media.index == index)
    }

    fn writers(&mut self) -> impl Iterator<Item = &mut TrackWriter> {
        self.inlets.iter_mut().map(|inlet| inlet.ingest.writer())
    }
}

/// Video tells of a new size or new parameter sets in line.
fn carries_on(old: &Format, new: &Format) -> bool {
    if new.kind() == Kind::Video { old.codec == new.codec } else { old == new }
}

impl Inlet {
    fn write(&mut self, packet: Rtp, arrival: RoomTime) -> Result<(), WriteError> {
        if self.is_muted {
            return Ok(());
        }
        let Rtp { sequence, marker, .. } = packet;
        let conversion = &mut self.media.conversion;
        let timestamp = conversion.timestamp(packet.timestamp);
        let payload = conversion.convert(packet.payload);
        if !payload.is_empty() {
            self.timing.note_packet(timestamp, arrival);
        }
        let received = Received::new(payload, SSRC, sequence, timestamp, arrival);
        self.ingest.push_in_order(received.marker(marker))
    }
}
