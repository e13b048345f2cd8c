//! Writes what is read to the room's tracks, at the pace of the room's clock.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::path::Path;
use std::task::Poll;
use std::time::Duration;

use tokio::task::coop;
use tympan_engine::{
    Clock, Context, EndpointError, Feedback, Format, Kind, PublishError, RoomTime, TrackSpec,
    WriteError,
};
use tympan_rtp::{Cue, Frame, FrameError, FrameWriter};

use crate::interleave::Scheduled;
use crate::reader::{Batch, Reader};
use crate::sample::Sample;
use crate::{Fault, FileError, FileInfo};

/// A track with no frame for this long is quiet.
const QUIET_AFTER: Duration = Duration::from_secs(2);

pub(crate) struct Player {
    outlets: Vec<Outlet>,
    /// The track of subtitles, and the cues that are still to come.
    subtitles: Option<(FrameWriter, VecDeque<Cue>)>,
    clock: Clock,
}

struct Outlet {
    /// Its place among the file's tracks.
    track: usize,
    kind: Kind,
    writer: FrameWriter,
    /// How many of its items have been written, and how many the present reader has given.
    written: u64,
    read: u64,
    /// Where its latest frame ends, from the start of the file.
    end: Duration,
    has_played: bool,
    /// What was wrong with the first frame that could not be written.
    damage: Option<FrameError>,
}

impl Player {
    pub(crate) fn publish(room: &Context, info: FileInfo) -> Result<Self, PublishError> {
        let FileInfo { formats, subtitles, .. } = info;
        let mut outlets = Vec::new();
        for (track, format) in formats.into_iter().enumerate() {
            let kind = format.kind();
            let writer = FrameWriter::new(room.publish(TrackSpec::new(format))?);
            outlets.push(Outlet {
                track,
                kind,
                writer,
                written: 0,
                read: 0,
                end: Duration::ZERO,
                has_played: false,
                damage: None,
            });
        }
        let spec = TrackSpec::new(Format::text().with_language(subtitles.language));
        let text = (!subtitles.cues.is_empty()).then(|| room.publish(spec));
        let subtitles = text.transpose()?.map(|writer| (FrameWriter::new(writer), subtitles.cues));
        Ok(Self { outlets, subtitles, clock: room.clock().clone() })
    }

    /// Waits until one of the tracks has a reader. Safe to cancel.
    pub(crate) async fn first_subscriber(&mut self) {
        poll_fn(|cx| {
            for Outlet { writer, .. } in &mut self.outlets {
                while let Poll::Ready(Some(feedback)) = writer.writer().poll_feedback(cx) {
                    if feedback == Feedback::Read {
                        return Poll::Ready(());
                    }
                }
            }
            Poll::Pending
        })
        .await
    }

    /// Plays to the end, with the start of the file at `origin`.
    ///
    /// If it `may_part` and a track falls quiet offline, it stops and gives a player for the audio,
    /// which needs a new reader. This one can then go on with the pictures.
    pub(crate) async fn play(
        &mut self,
        reader: &Reader,
        path: &Path,
        origin: RoomTime,
        may_part: bool,
    ) -> Result<Option<Self>, EndpointError> {
        let failure = |fault| EndpointError::from(FileError::new(path, fault));
        let mut end = origin;
        while let Some(Batch { items, left_out }) = reader.next().await.map_err(failure)? {
            if let Some(Outlet { writer, .. }) = self.outlets.first_mut() {
                left_out.into_iter().for_each(|reason| writer.writer().report_left_out(reason));
            }
            for item in items {
                let Some(place) = self.outlets.iter().position(|it| it.track == item.track) else {
                    continue;
                };
                let outlet = &mut self.outlets[place];
                outlet.read += 1;
                if outlet.read <= outlet.written {
                    continue;
                }
                let Sample { time, duration, ref format, .. } = item.sample;
                let until = origin.add_ticks(time + duration, format.clock_rate);
                (outlet.written, outlet.end) = (outlet.read, until.since(origin));
                end = end.max(until);
                self.write_subtitles(origin, until).await;
                let outlet = &mut self.outlets[place];
                match outlet.write(item, origin, &self.clock).await {
                    Ok(()) => outlet.has_played = true,
                    Err(FrameError::Write(WriteError::Ended)) => return Ok(None),
                    Err(FrameError::Write(WriteError::Invalid(reason))) => {
                        return Err(failure(Fault::Damaged(reason.into())));
                    }
                    Err(FrameError::Write(error)) => return Err(error.into()),
                    Err(error) if outlet.damage.is_none() => {
                        let reason =
                            format!("damaged frames of its {} are left out: {error}", outlet.kind);
                        outlet.writer.writer().report_left_out(reason);
                        outlet.damage = Some(error);
                    }
                    Err(_) => {}
                }
            }
            if may_part && self.clock.is_offline() && self.has_quiet_track() {
                let audio = self.outlets.extract_if(.., |outlet| outlet.kind == Kind::Audio);
                let outlets = audio.map(|outlet| Outlet { read: 0, ..outlet }).collect();
                return Ok(Some(Self { outlets, subtitles: None, clock: self.clock.clone() }));
            }
        }
        let lost_video = self.outlets.iter().filter(|it| it.kind == Kind::Video && !it.has_played);
        if let Some(error) = lost_video.filter_map(|it| it.damage.as_ref()).next() {
            return Err(failure(Fault::Damaged(format!(
                "no frame of its video is whole: {error}"
            ))));
        }
        self.clock.sleep_until(end).await;
        Ok(None)
    }

    /// Writes the cues that begin by `until`. They go ahead of their media, so that no reader has
    /// passed their time.
    async fn write_subtitles(&mut self, origin: RoomTime, until: RoomTime) {
        let Some((writer, cues)) = &mut self.subtitles else { return };
        let start = |cue: &Cue| origin + cue.start.since(RoomTime::ZERO);
        while let Some(mut cue) = cues.pop_front_if(|cue| start(cue) <= until) {
            cue.start = start(&cue);
            if let Err(error) = writer.send(&cue.to_frame()).await {
                writer.writer().report_left_out(format!("a subtitle is left out: {error}"));
            }
        }
    }

    fn has_quiet_track(&self) -> bool {
        matches!(&self.outlets[..], [a, b] if a.end.abs_diff(b.end) > QUIET_AFTER)
    }
}

impl Outlet {
    async fn write(
        &mut self,
        item: Scheduled,
        origin: RoomTime,
        clock: &Clock,
    ) -> Result<(), FrameError> {
        let Sample { format, data, time, decode_time, keyframe, .. } = item.sample;
        let frame = Frame::new(data, time, origin.add_ticks(time, format.clock_rate))
            .with_decode_time(decode_time, format.clock_rate)
            .with_keyframe(keyframe);
        let writer = &mut self.writer;
        // In an offline room nothing below need ever wait, and the clock must not move before
        // the room has started.
        coop::consume_budget().await;
        writer.writer().ready().await?;
        clock.sleep_until(frame.room_decode_time).await;
        if item.sets_format {
            // Times count from the start of the file, so at another rate they have other values.
            if writer.writer().format().clock_rate != format.clock_rate {
                writer.writer().discontinuity()?;
            }
            writer.set_format(Format::clone(&format))?;
        }
        writer.write(&frame)
    }
}
