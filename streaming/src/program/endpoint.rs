//! The endpoint that makes a program.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::sleep;
use tympan_engine::{
    Accept, AddError, Codec, Context, Endpoint, EndpointError, Kind, RoomTime, Start,
    SubscribeError, Track,
};
use tympan_media::stream::{LiveStream, StreamReader};
use tympan_media::unblock;
use tympan_rooms::{Stage, Stream};

use super::Wish;
use super::interleaver::Interleaver;
use super::ring::{Phase, Ring};

/// Media is read in batches, which is far cheaper than waking for each packet.
const TICK: Duration = Duration::from_millis(20);
const IDLE_TICK: Duration = Duration::from_millis(100);
/// What YouTube and Twitch ask for, and the most that they take.
const KEYFRAME_INTERVAL: Duration = Duration::from_secs(2);
const LONGEST_GOP: Duration = Duration::from_millis(4_100);
const AUDIO_BITRATE: u32 = 128_000;

/// A room's programs.
#[derive(Default)]
struct Programs(Mutex<Known>);

#[derive(Default)]
struct Known {
    running: Vec<(Wish, watch::Sender<Ring>)>,
    started: u64,
}

pub(super) fn subscribe(room: &Context, wish: &Wish) -> Result<watch::Receiver<Ring>, AddError> {
    let programs = room.shared::<Programs>();
    loop {
        let mut known = programs.0.lock();
        if let Some((_, ring)) = known.running.iter().find(|(known, _)| known == wish) {
            return Ok(ring.subscribe());
        }
        let (ring, receiver) = watch::channel(Ring::default());
        known.running.push((wish.clone(), ring.clone()));
        known.started += 1;
        // With a dot, which no id from the server's API has.
        let id = format!("program.{}", known.started);
        drop(known);
        match room
            .add_endpoint(id, Program { wish: wish.clone(), ring, programs: programs.clone() })
        {
            // Peers choose their own ids, so one may have taken ours.
            Err(AddError::Duplicate(_)) => {}
            added => return added.map(|_| receiver),
        }
    }
}

struct Program {
    wish: Wish,
    ring: watch::Sender<Ring>,
    programs: Arc<Programs>,
}

impl Program {
    /// Stops being listed, if nobody reads it.
    fn retire(&self) -> bool {
        let mut known = self.programs.0.lock();
        known.running.retain(|(_, ring)| !(ring.same_channel(&self.ring) && ring.is_closed()));
        self.ring.is_closed()
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.programs.0.lock().running.retain(|(_, ring)| !ring.same_channel(&self.ring));
    }
}

impl Endpoint for Program {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let mut run = Run::new(&self.wish)?;
        while !(self.ring.is_closed() && self.retire()) {
            let mut phase = run.follow(&room, &self.wish);
            if run.is_over(room.clock().now(), self.wish.linger) {
                self.ring.send_modify(Ring::end_run);
                run = Run::new(&self.wish)?;
                continue;
            }
            let is_keyframe_wanted =
                self.ring.borrow().is_keyframe_wanted.swap(false, Ordering::Relaxed);
            let complete;
            (run, complete) = run.step(&room, is_keyframe_wanted).await;
            self.ring.send_if_modified(|ring| {
                let end = ring.end();
                while let Some(unit) = complete.and_then(|it| run.interleaver.pop(it)) {
                    ring.push(unit);
                }
                if ring.phase == Phase::Live || run.interleaver.is_shown_by(&ring.formats) {
                    phase = Phase::Live;
                }
                mem::replace(&mut ring.phase, phase.clone()) != phase || ring.end() != end
            });
            let tick = if run.shown.is_some() || phase == Phase::Live { TICK } else { IDLE_TICK };
            if room.unless_stopped(sleep(tick)).await.is_none() {
                break;
            }
        }
        Ok(())
    }

    fn kind(&self) -> &str {
        "program"
    }

    fn follows_endpoints(&self) -> bool {
        false
    }
}

/// One unbroken timeline, from a first publisher until there has been none for too long.
struct Run {
    reader: StreamReader,
    stream: LiveStream,
    interleaver: Interleaver,
    is_for_services: bool,
    /// A track of the stream that it shows.
    shown: Option<Track>,
    absent_since: Option<RoomTime>,
    refusals: Vec<String>,
}

impl Run {
    fn new(wish: &Wish) -> Result<Box<Self>, EndpointError> {
        let (codecs, stream) = (
            [Codec::H264, Codec::Aac, Codec::Opus, Codec::Pcm],
            LiveStream::new(KEYFRAME_INTERVAL, AUDIO_BITRATE)?,
        );
        let accept = Accept::codecs(
            codecs.into_iter().chain((!wish.is_for_services).then_some(Codec::H265)),
        );
        Ok(Box::new(Self {
            reader: StreamReader::new(accept.common_profiles()).largest_layer(),
            stream: if wish.is_for_services { stream.always_with_video() } else { stream },
            interleaver: Interleaver::default(),
            is_for_services: wish.is_for_services,
            shown: None,
            absent_since: None,
            refusals: Vec::new(),
        }))
    }

    /// Points the reader at the stream to show, and says how things stand unless it is live.
    fn follow(&mut self, room: &Context, wish: &Wish) -> Phase {
        let tracks = room.tracks().into_iter().filter(|track| wish.selection.includes(track));
        let mut streams = Stream::group(tracks);
        // A camera that has lost its connection would begin a run with its old GOP.
        streams.retain(|stream| self.stream.start().is_some() || !stream.is_inactive());
        let chosen =
            room.shared::<Stage>().choose(&streams, wish.show.as_deref(), self.shown.as_ref());
        self.shown = chosen.map(|stream| stream.tracks()[0].clone());
        let has_sent = |track: &Track| track.variants().iter().any(|it| it.latest_time().is_some());
        let is_present =
            chosen.is_some_and(|it| !it.is_inactive() && it.tracks().iter().any(has_sent));
        self.absent_since = (!is_present).then(|| self.absent_since.unwrap_or(room.clock().now()));

        let (start, mut refusals) =
            (if self.stream.start().is_some() { Start::Recent } else { Start::Oldest }, Vec::new());
        for kind in [Kind::Video, Kind::Audio] {
            match chosen.and_then(|it| it.track(kind)).map(|it| self.reader.follow(room, it, start)) {
                Some(Ok(())) => continue,
                Some(Err(SubscribeError::Unacceptable { mismatch, .. })) => refusals.push(format!(
                    "the room's {kind} cannot be sent: {mismatch}, and no endpoint in the room converts it \
                     (the `transcode` feature has one)"
                )),
                _ => {}
            }
            self.reader.leave(kind);
        }
        refusals
            .iter()
            .filter(|it| !self.refusals.contains(it))
            .for_each(|it| room.report_left_out(it));
        self.refusals = refusals;
        match (chosen, self.refusals.first()) {
            (None, _) => Phase::Vacant,
            (_, Some(reason)) if self.reader.is_drained() => Phase::Refused(reason.clone()),
            _ => Phase::Starting,
        }
    }

    fn is_over(&self, now: RoomTime, linger: Duration) -> bool {
        self.stream.start().is_some()
            && self.absent_since.is_some_and(|since| now.since(since) >= linger)
    }

    /// Gives the interleaver what has been read, and returns the time up to which it has all media.
    async fn step(
        mut self: Box<Self>,
        room: &Context,
        is_keyframe_wanted: bool,
    ) -> (Box<Self>, Option<RoomTime>) {
        self.reader.read_available();
        if self.stream.start().is_none() && self.shown.is_none() && !self.reader.has_batch() {
            return (self, None);
        }
        let (batch, now) = (self.reader.take_batch(), room.clock().now());
        let is_quick = self.stream.is_quick(&batch);
        let step = move || {
            self.stream.push(batch, now, &mut self.interleaver);
            let complete = self.stream.fill(&mut self.interleaver);
            (self, complete)
        };
        let (mut run, complete) = if is_quick { step() } else { unblock(step).await };
        if is_keyframe_wanted {
            run.stream.hurry_keyframes();
        }
        for layer in run.stream.keyframe_requests() {
            run.reader.request_keyframe(layer);
        }
        if run.is_for_services && run.interleaver.take_long_gop(LONGEST_GOP) {
            run.reader.transcode_video();
        }
        run.stream.take_trouble().inspect(|trouble| room.report_left_out(trouble));
        (run, complete)
    }
}
