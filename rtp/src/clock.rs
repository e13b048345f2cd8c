//! Maps one sender's media times onto the room's timeline.
//!
//! Each stream has an *offset*: the room time of its tick zero. One stream *leads*, audio if there
//! is any, since a shift in audio is heard and one in pictures is not seen. The leader's offset is
//! set by its first packet and then only follows drift. The others slew to agree with it: by sender
//! reports where both have them, and otherwise by taking their quickest packets to be equally
//! quick.
//!
//! All times here are nanoseconds.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

pub(crate) const MILLISECOND: i64 = 1_000_000;
pub(crate) const SECOND: i64 = 1_000 * MILLISECOND;

/// How long a new sender may burst or catch up without that being taken for drift.
const SETTLING: i64 = 3 * SECOND;
/// How far room time may stay ahead of arrival after such a burst.
const MAX_LEAD: i64 = 2 * SECOND;
/// A leader that is silent for this long is replaced. Opus DTX sends every 400 ms.
const LEADER_TIMEOUT: i64 = 2 * SECOND;
/// The quickest packet is sought over one to two periods of this length.
const PERIOD: i64 = 4 * SECOND;
/// The same for checking a report, which may tell of time that was lost only a moment ago.
const SHORT_PERIOD: i64 = 250 * MILLISECOND;
/// Reports that put a stream further than this from where its arrival does are not believed.
const MAX_SKEW: i64 = 2 * SECOND;
/// A report this far from the one before means that the sender's wall clock was set.
const REPORT_STEP: i64 = 250 * MILLISECOND;
/// More than the first arrival of video with B-frames can be misjudged by.
const HOLD_BACK: i64 = 300 * MILLISECOND;

/// How an offset approaches its target.
struct Slew {
    /// An error that is left alone, so that jitter does not show in a steady stream's times.
    tolerance: i64,
    /// The time in which the error would vanish at the starting speed.
    within: i64,
    /// The highest speed, in hundredths of the media's own.
    percent: i64,
}

const DRIFT: Slew = Slew { tolerance: 10 * MILLISECOND, within: 30 * SECOND, percent: 2 };
/// For a sender that has raced far ahead of real time. Slower than video can follow.
const RETURN: Slew = Slew { tolerance: 0, within: SECOND, percent: 40 };
const AUDIO_SYNC: Slew = Slew { tolerance: 5 * MILLISECOND, within: SECOND, percent: 2 };
const VIDEO_SYNC: Slew = Slew { tolerance: 2 * MILLISECOND, within: SECOND / 10, percent: 50 };

impl Slew {
    fn step(&self, error: i64, elapsed: i64) -> i64 {
        let excess = (error.abs() - self.tolerance).max(0);
        let eased = excess as f64 * (elapsed as f64 / self.within as f64).min(1.0);
        error.signum() * (eased as i64).min(elapsed / 100 * self.percent)
    }
}

/// The clock of one sender, which keeps its audio and video in sync on the room's timeline.
///
/// Make one for each peer, camera or call, and give it to the [`Ingest`](crate::Ingest) of each of
/// its streams. Clones are the same clock.
#[derive(Clone, Debug, Default)]
pub struct SenderClock(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    streams: AtomicU64,
    sender: Mutex<Sender>,
}

#[derive(Debug, Default)]
struct Sender {
    started: Option<i64>,
    leader: Option<Leader>,
    /// How far the leader's room times are ahead of its quickest packets' arrival.
    lead: i64,
    /// The lead at the end of settling. Any change from it is drift.
    settled_lead: i64,
    /// The room time of zero on the sender's wall clock, by the leader's reports.
    wall_origin: Option<i64>,
    /// Counts the times that the sender's wall clock was set. Reports compare only within one.
    era: u64,
}

#[derive(Clone, Copy, Debug)]
struct Leader {
    stream: u64,
    audio: bool,
    heard: i64,
}

impl SenderClock {
    /// The clock of a sender that has sent nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The same, whose room times are `lead` ahead of arrival. Audio that comes in batches of up to
    /// that length then reaches its readers before they take it for lost.
    pub fn with_lead(lead: Duration) -> Self {
        let clock = Self::new();
        clock.stream(true).lead_by(lead.as_nanos().try_into().unwrap_or(MAX_LEAD));
        clock
    }

    pub(crate) fn stream(&self, audio: bool) -> StreamClock {
        StreamClock {
            sender: self.clone(),
            id: self.0.streams.fetch_add(1, Ordering::Relaxed),
            audio,
            offset: 0,
            quickest: Quickest::default(),
            recent: Quickest::default(),
            report: None,
        }
    }
}

/// The least of `arrival - media time` in recent packets: the offset that arrival suggests.
#[derive(Debug, Default)]
struct Quickest<const LENGTH: i64> {
    period: i64,
    in_period: i64,
    in_period_before: i64,
}

impl<const LENGTH: i64> Quickest<LENGTH> {
    fn new(transit: i64, now: i64) -> Self {
        Self { period: now.div_euclid(LENGTH), in_period: transit, in_period_before: transit }
    }

    /// Periods begin at the same moments for all streams, so a longer path shows in all at once.
    fn observe(&mut self, transit: i64, now: i64) {
        if now.div_euclid(LENGTH) != self.period {
            *self = Self { in_period_before: self.in_period, ..Self::new(transit, now) };
        }
        self.in_period = self.in_period.min(transit);
    }

    fn get(&self) -> i64 {
        self.in_period.min(self.in_period_before)
    }
}

#[derive(Clone, Copy, Debug)]
struct Report {
    /// The sender's wall time at the stream's tick zero.
    wall_at_zero: i64,
    /// The offset that arrival suggested at the time.
    by_arrival: i64,
    era: u64,
}

/// One stream's share of a [`SenderClock`].
#[derive(Debug)]
pub(crate) struct StreamClock {
    sender: SenderClock,
    id: u64,
    audio: bool,
    offset: i64,
    quickest: Quickest<PERIOD>,
    recent: Quickest<SHORT_PERIOD>,
    report: Option<Report>,
}

impl StreamClock {
    /// The room time of `media`.
    pub(crate) fn room_time(&self, media: i64) -> i64 {
        media + self.offset
    }

    /// How much later than the quickest packets `media` is if it arrives `now`.
    pub(crate) fn lateness(&self, media: i64, now: i64) -> i64 {
        now - media - self.quickest.get()
    }

    /// The room time that arrival alone gives to media that arrives `now`.
    pub(crate) fn place(&self, now: i64) -> i64 {
        now + self.sender.0.sender.lock().lead
    }

    /// Keeps room times at least this far ahead of the quickest packets from now on.
    pub(crate) fn lead_by(&self, least: i64) {
        let (mut sender, least) = (self.sender.0.sender.lock(), least.min(MAX_LEAD));
        (sender.lead, sender.settled_lead) =
            (sender.lead.max(least), sender.settled_lead.max(least));
    }

    /// Whether the reports show that media this late was only delayed, while the leader was not.
    pub(crate) fn excuses(&self, lateness: i64) -> bool {
        let sender = self.sender.0.sender.lock();
        lateness < MAX_SKEW && !self.leads(&sender) && self.reported_offset(&sender).is_some()
    }

    /// Forgets what reports said of timestamps that have since jumped.
    pub(crate) fn forget_reports(&mut self) {
        self.report = None;
    }

    /// Judges what is quickest afresh, from `media`, which arrives `now`.
    pub(crate) fn forget_arrivals(&mut self, media: i64, now: i64) {
        self.quickest = Quickest::new(now - media, now);
        self.recent = Quickest::new(now - media, now);
    }

    /// Notes that the sender's wall clock showed `wall` at `media`.
    pub(crate) fn report(&mut self, wall: i64, media: i64) {
        let mut sender = self.sender.0.sender.lock();
        let (mut wall_at_zero, by_arrival) = (wall - media, self.recent.get());
        if let Some(last) = self.report.filter(|last| last.era == sender.era) {
            let change = wall_at_zero - last.wall_at_zero;
            if change.abs() > REPORT_STEP {
                sender.era += 1;
                sender.wall_origin = None;
            } else {
                // Some senders pair the present with their last packet's time, which jitters. What
                // arrival shows too is no jitter, but a stream that gains or loses time.
                let seen = by_arrival.saturating_sub(last.by_arrival);
                let drift = change.clamp(seen.min(0), seen.max(0));
                wall_at_zero = last.wall_at_zero + drift + (change - drift) / 4;
            }
        }
        self.report = Some(Report { wall_at_zero, by_arrival, era: sender.era });
    }

    /// Places `media`, which arrives `now`, afresh but no sooner than `earliest`.
    pub(crate) fn anchor(&mut self, media: i64, now: i64, earliest: i64) {
        let shared = self.sender.clone();
        let mut sender = shared.0.sender.lock();
        self.forget_arrivals(media, now);
        self.offset = self.agreed_offset(&sender).max(earliest.saturating_sub(media));
        self.lead_if_due(&mut sender, now);
    }

    /// Moves on by `elapsed` to a frame that is decoded at `media` and arrives `now`. Room time
    /// rises by at least half that.
    pub(crate) fn advance(&mut self, media: i64, elapsed: i64, now: i64) {
        let shared = self.sender.clone();
        let mut sender = shared.0.sender.lock();
        self.observe(media, now);
        let (target, slew) = if !self.leads(&sender) {
            (self.agreed_offset(&sender), if self.audio { AUDIO_SYNC } else { VIDEO_SYNC })
        } else if sender.lead > 2 * MAX_LEAD {
            (self.quickest.get() + MAX_LEAD, RETURN)
        } else if sender.is_settling(now) {
            (self.offset, DRIFT)
        } else {
            (self.quickest.get() + sender.settled_lead, DRIFT)
        };
        self.offset += slew.step(target - self.offset, elapsed);
        self.lead_if_due(&mut sender, now);
    }

    /// Places a stream that follows the leader earlier, but `media` no sooner than `earliest`.
    /// Says whether it does follow.
    pub(crate) fn hold_back(&mut self, media: i64, earliest: i64) -> bool {
        let follows = !self.leads(&self.sender.0.sender.lock());
        if follows {
            self.offset = (self.offset - HOLD_BACK).max(earliest.saturating_sub(media));
        }
        follows
    }

    /// Learns from the arrival of `media`, and moves nothing.
    pub(crate) fn observe(&mut self, media: i64, now: i64) {
        self.quickest.observe(now - media, now);
        self.recent.observe(now - media, now);
    }

    /// Steps from where it was held back into sync with the leader.
    pub(crate) fn catch_up(&mut self) {
        self.offset = self.offset.max(self.agreed_offset(&self.sender.0.sender.lock()));
    }

    fn leads(&self, sender: &Sender) -> bool {
        sender.leader.is_some_and(|leader| leader.stream == self.id)
    }

    fn wall_at_zero(&self, sender: &Sender) -> Option<i64> {
        self.report.filter(|report| report.era == sender.era).map(|report| report.wall_at_zero)
    }

    fn reported_offset(&self, sender: &Sender) -> Option<i64> {
        let offset = sender.wall_origin?.checked_add(self.wall_at_zero(sender)?)?;
        (offset.abs_diff(self.quickest.get() + sender.lead) < MAX_SKEW as u64).then_some(offset)
    }

    /// The offset that puts this stream in sync with the leader.
    fn agreed_offset(&self, sender: &Sender) -> i64 {
        self.reported_offset(sender).unwrap_or(self.quickest.get() + sender.lead)
    }

    fn lead_if_due(&self, sender: &mut Sender, now: i64) {
        let outranks = |leader: Leader| {
            leader.stream == self.id
                || (self.audio && !leader.audio)
                || now - leader.heard > LEADER_TIMEOUT
        };
        if sender.leader.is_none_or(outranks) {
            sender.leader = Some(Leader { stream: self.id, audio: self.audio, heard: now });
            sender.lead = self.offset - self.quickest.get();
            sender.wall_origin = self.wall_at_zero(sender).map(|wall| self.offset - wall);
            sender.started.get_or_insert(now);
            if sender.is_settling(now) {
                sender.settled_lead = sender.lead.clamp(0, MAX_LEAD);
            }
        }
    }
}

impl Sender {
    fn is_settling(&self, now: i64) -> bool {
        self.started.is_none_or(|started| now - started < SETTLING)
    }
}

/// A time as sender reports give it: seconds since 1900, in 32.32 fixed point (RFC 3550 §4).
pub fn ntp_time(time: SystemTime) -> u64 {
    const UNIX_EPOCH_IN_NTP: Duration = Duration::from_secs(2_208_988_800);
    let since = time.duration_since(SystemTime::UNIX_EPOCH - UNIX_EPOCH_IN_NTP).unwrap_or_default();
    (since.as_secs() << 32) | ((u64::from(since.subsec_nanos()) << 32) / 1_000_000_000)
}
