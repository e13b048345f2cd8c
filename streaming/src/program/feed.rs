//! One reader's place in a program.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;
use tympan_engine::{AddError, Context, RoomTime, Selection};

use super::ring::{Phase, Ring};
use super::{Formats, NoStream, Unit, Wish, endpoint};

/// How long viewers stay for the next publisher, as those of HLS do.
const VIEWERS_LINGER: Duration = Duration::from_secs(20);
/// How long a viewer waits for a stream that has yet to send anything.
const START_TIMEOUT: Duration = Duration::from_secs(8);
/// A reader starts at a keyframe of up to this age, since a player never makes up the delay.
const OLDEST_START: Duration = Duration::from_secs(1);
/// A reader that is further behind when a GOP begins goes without that GOP.
const LONGEST_LAG: Duration = Duration::from_secs(2);
/// About what one read gives at most, so that a slow link's lag is judged afresh.
const BATCH_BYTES: usize = 64 << 10;

/// Reads a room's stream as interleaved video and gapless AAC, from a keyframe on.
///
/// A reader that is too slow loses whole GOPs of video and keeps its audio. It never holds up another.
#[derive(Debug)]
pub struct Feed {
    ring: watch::Receiver<Ring>,
    /// The run that it reads, and its next unit.
    place: Option<(u64, u64)>,
    origin: Option<RoomTime>,
    awaits_keyframe: bool,
    batch: Vec<Arc<Unit>>,
}

impl Feed {
    /// The stream that the room's [`Stage`](tympan_rooms::Stage) chooses, in H.264 or H.265, once it
    /// has media. `from` limits it to one endpoint, such as a mixer. Tracks that have an audience are
    /// never in it.
    pub async fn for_viewer(room: &Context, from: Option<&str>) -> Result<Self, NoStream> {
        let selection = from.map(|id| Selection::endpoints([id])).unwrap_or_default();
        let wish = Wish { selection, linger: VIEWERS_LINGER, ..Wish::default() };
        let mut feed = Self::open(room, &wish).map_err(|error| NoStream(error.to_string()))?;
        let settled = timeout(START_TIMEOUT, feed.settle(|phase| *phase != Phase::Starting)).await;
        settled.unwrap_or_else(|_| Err(NoStream("the room's stream has sent no media".into())))?;
        Ok(feed)
    }

    pub(crate) fn open(room: &Context, wish: &Wish) -> Result<Self, AddError> {
        let ring = endpoint::subscribe(room, wish)?;
        Ok(Self { ring, place: None, origin: None, awaits_keyframe: true, batch: Vec::new() })
    }

    pub(crate) fn is_live(&self) -> bool {
        self.ring.borrow().phase == Phase::Live
    }

    pub(crate) async fn until_live(&mut self) -> Result<(), NoStream> {
        self.settle(|phase| matches!(phase, Phase::Live | Phase::Refused(_))).await
    }

    async fn settle(&mut self, is_settled: impl Fn(&Phase) -> bool) -> Result<(), NoStream> {
        let ring = self.ring.wait_for(|ring| is_settled(&ring.phase)).await;
        match ring.map_or(Phase::Vacant, |ring| ring.phase.clone()) {
            Phase::Live => Ok(()),
            Phase::Refused(reason) => Err(NoStream(reason)),
            Phase::Starting | Phase::Vacant => Err(NoStream("nothing is being published".into())),
        }
    }

    /// The formats of the newest frames.
    pub fn formats(&self) -> Formats {
        self.ring.borrow().formats.clone()
    }

    /// The next frames, with the decode time of the very first; `None` once the room has had no
    /// publisher for too long. Safe to cancel.
    pub async fn next(&mut self) -> Option<(RoomTime, &[Arc<Unit>])> {
        self.batch.clear();
        while self.take_batch()?.is_none() {
            self.ring.changed().await.ok()?;
        }
        Some((self.origin?, &self.batch))
    }

    /// Leaves out the video up to the next keyframe, for a link that says it is congested.
    pub fn skip_gop(&mut self) {
        self.awaits_keyframe = true;
    }

    /// `None` at the end, and `Some(None)` while there is nothing to take.
    fn take_batch(&mut self) -> Option<Option<()>> {
        let ring = self.ring.borrow_and_update();
        let (run, next) = self.place.get_or_insert_with(|| (ring.run, start(&ring)));
        if *run != ring.run || ring.phase != Phase::Live {
            return None;
        }
        if *next < ring.first {
            (*next, self.awaits_keyframe) = (start(&ring), true);
        }
        let mut bytes = 0;
        for unit in ring.units.range((*next - ring.first) as usize..) {
            if bytes >= BATCH_BYTES {
                break;
            }
            *next += 1;
            if unit.starts_gop() {
                self.awaits_keyframe = ring.age_of(unit) > LONGEST_LAG;
            }
            let may_begin =
                if unit.is_video() { !self.awaits_keyframe } else { ring.formats.video.is_none() };
            self.origin = self.origin.or(may_begin.then(|| unit.due()));
            if self.origin.is_some_and(|it| it <= unit.due())
                && !(unit.is_video() && self.awaits_keyframe)
            {
                bytes += unit.frame.data.len();
                self.batch.push(unit.clone());
            }
        }
        Some((!self.batch.is_empty()).then_some(()))
    }
}

/// The number of a recent keyframe, or else that of the next unit.
fn start(ring: &Ring) -> u64 {
    let keyframe = ring.units.iter().rposition(|unit| unit.starts_gop());
    match keyframe.filter(|at| ring.age_of(&ring.units[*at]) <= OLDEST_START) {
        Some(at) => ring.first + at as u64,
        None => {
            ring.is_keyframe_wanted.store(true, Ordering::Relaxed);
            ring.end()
        }
    }
}
