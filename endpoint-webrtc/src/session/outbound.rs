//! Which feed one media section sends to a viewer, and how it gets from one to the next.

use std::time::{Duration, Instant};

use tympan_engine::{Kind, VariantId};

use super::allocator::{ALL_FRAMES, Share};
use super::feed::{Feed, FeedId, Forwarded, Membership};
use super::ladder::Layers;
use super::stream::{SendContext, Stream, Unplayable};
use crate::rtc::Line;

/// A cached GOP is replayed if the viewer's link can take it in this time.
const REPLAY_WITHIN: Duration = Duration::from_millis(500);
/// A section that is given one track after another replays no more often than this.
const REPLAY_EVERY: Duration = Duration::from_secs(1);
/// Video that has to wait this long for the pacer is more than the link can carry.
const CONGESTED_ABOVE: Duration = Duration::from_secs(1);
/// The same for a layer that is being left for want of bandwidth, and holds up its successor.
const CONGESTED_WHEN_LEAVING_ABOVE: Duration = Duration::from_millis(150);
const CLEAR_BELOW: Duration = Duration::from_millis(100);
/// Every viewer pays for a keyframe, so one on a bad link may not ask all the time.
const ASK_AFTER_CONGESTION_EVERY: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flow {
    /// Until the next keyframe, or for audio the next packet.
    Waiting,
    /// In this run of the feed.
    Live(u32),
    /// Until the pacer's queue has drained.
    Congested,
    /// Until another track is given: the viewer cannot decode this one.
    Unplayable,
}

pub(super) struct Outbound {
    stream: Stream,
    current: Option<Membership>,
    flow: Flow,
    /// Takes over at its next keyframe.
    next: Option<Membership>,
    /// Whether `next` is a step down for want of bandwidth.
    retreating: bool,
    /// The highest temporal layer to send.
    temporal: u8,
    layer_shown: Option<VariantId>,
    /// Whether nothing of this track has been shown yet.
    is_new: bool,
    replayed_at: Option<Instant>,
    asked_after_congestion: Option<Instant>,
}

impl Outbound {
    pub(super) fn new(line: Line) -> Self {
        Self {
            stream: Stream::new(line),
            current: None,
            flow: Flow::Waiting,
            next: None,
            retreating: false,
            temporal: ALL_FRAMES,
            layer_shown: None,
            is_new: true,
            replayed_at: None,
            asked_after_congestion: None,
        }
    }

    pub(super) fn line(&self) -> &Line {
        self.stream.line()
    }

    pub(super) fn set_line(&mut self, line: Line) {
        self.stream.set_line(line);
    }

    /// Whether its track has changed to a format that the viewer cannot decode.
    pub(super) fn is_unplayable(&self) -> bool {
        self.flow == Flow::Unplayable
    }

    /// The layer of the last picture, unless it has been stopped since.
    pub(super) fn layer_shown(&self) -> Option<VariantId> {
        self.layer_shown
    }

    /// Stops sending. It begins again like a new viewer.
    pub(super) fn clear(&mut self) {
        self.stop();
        self.is_new = true;
    }

    fn stop(&mut self) {
        (self.current, self.next, self.layer_shown, self.flow) = (None, None, None, Flow::Waiting);
    }

    /// Heads for the point that `share` holds. `join` joins the feed of a layer.
    pub(super) fn steer(
        &mut self,
        share: &Share,
        layers: &Layers,
        mut join: impl FnMut(VariantId) -> Option<Membership>,
        link: &mut SendContext,
    ) {
        let Some(point) = share.point() else {
            link.sender.abandon(self.line().id.0);
            return self.stop();
        };
        let before = self.current.as_ref().map(Membership::layer);
        let live =
            before.filter(|layer| matches!(self.flow, Flow::Live(_)) && layers.is_flowing(*layer));
        let playing = live.unwrap_or_else(|| layers.stand_in_for(point.layer));
        let awaited = self.next.as_ref().map(Membership::layer);
        let mut joined = [self.current.take(), self.next.take()];
        let mut enter = |layer| {
            let mut kept = joined.iter_mut();
            kept.find_map(|each| each.take_if(|m| m.layer() == layer)).or_else(|| join(layer))
        };
        self.current = enter(playing);
        self.next = (playing != point.layer).then(|| enter(point.layer)).flatten();
        let is_leaving =
            before.is_some_and(|layer| layer != point.layer && layers.is_flowing(layer));
        self.retreating = is_leaving && share.has_just_fallen(link.now);
        if self.retreating {
            // They would go ahead of the keyframe that makes them needless.
            link.sender.give_up_repairs(self.line().id.0);
        }
        self.retreating &= self.next.is_some();
        self.temporal = point.temporal;
        if let Some(next) = self.next.as_ref().filter(|_| awaited != Some(point.layer)) {
            next.feed.borrow().request_keyframe();
        }
        if before != Some(playing) {
            self.flow = Flow::Waiting;
            if self.line().kind == Kind::Video {
                self.start_from_gop(link);
            }
        }
    }

    /// Passes on the viewer's request, unless the answer would only add to its troubles.
    pub(super) fn request_keyframe(&self) {
        let is_useful = self.flow != Flow::Congested && !self.retreating;
        if let Some(current) = self.current.as_ref().filter(|_| is_useful) {
            current.feed.borrow().request_keyframe();
        }
    }

    pub(super) fn deliver(&mut self, from: FeedId, batch: &[Forwarded], link: &mut SendContext) {
        let Some(first) = batch.first().filter(|_| !self.is_unplayable()) else { return };
        let is_audio = self.line().kind == Kind::Audio;
        let can_start = || is_audio || batch.iter().any(|packet| packet.keyframe);
        if let Some(next) = self.next.take_if(|next| next.id() == from && can_start()) {
            (self.current, self.flow) = (Some(next), Flow::Waiting);
            if std::mem::take(&mut self.retreating) {
                link.sender.abandon(self.line().id.0);
            }
        }
        let Some(current) = self.current.as_ref().filter(|each| each.id() == from) else { return };
        let feed = current.feed.clone();
        let feed = feed.borrow();
        if matches!(self.flow, Flow::Live(run) if run != feed.run || self.stream.is_cut_off(first))
        {
            self.flow = Flow::Waiting;
        }
        if !is_audio {
            self.watch_congestion(link);
        }
        match self.flow {
            Flow::Live(_) => self.send(batch, &feed, link),
            Flow::Waiting if is_audio => {
                self.stream.splice(from.0, first, first, link.now);
                self.flow = Flow::Live(feed.run);
                self.send(batch, &feed, link);
            }
            Flow::Waiting if can_start() => self.play_gop(&feed, link),
            Flow::Waiting => feed.request_keyframe(),
            Flow::Congested | Flow::Unplayable => {}
        }
        drop(feed);
        self.leave_if_unplayable();
    }

    /// Leaving a feed changes it, so this waits until none is borrowed.
    fn leave_if_unplayable(&mut self) {
        if self.is_unplayable() {
            self.clear();
            self.flow = Flow::Unplayable;
        }
    }

    fn watch_congestion(&mut self, link: &mut SendContext) {
        let delay = match link.sender.backlog(self.line().id.0, link.now) {
            Some((age, bytes)) if age >= CLEAR_BELOW && link.sender.has_met_limit() => {
                age.max(link.bandwidth.time_to_send(bytes))
            }
            backlog => backlog.map_or(Duration::ZERO, |(age, _)| age),
        };
        let limit = if self.retreating { CONGESTED_WHEN_LEAVING_ABOVE } else { CONGESTED_ABOVE };
        match self.flow {
            Flow::Live(_) if delay > limit => self.flow = Flow::Congested,
            Flow::Congested if delay < CLEAR_BELOW && !self.retreating => {
                let asked = self.asked_after_congestion;
                if asked.is_none_or(|asked| link.now >= asked + ASK_AFTER_CONGESTION_EVERY) {
                    (self.flow, self.asked_after_congestion) = (Flow::Waiting, Some(link.now));
                }
            }
            _ => {}
        }
    }

    /// Begins with what the feed has kept. A viewer that has a picture is not shown an old one.
    fn start_from_gop(&mut self, link: &mut SendContext) {
        let Some(feed) = self.current.as_ref().map(|current| current.feed.clone()) else { return };
        let feed = feed.borrow();
        let backlog = link.sender.backlog(self.line().id.0, link.now);
        let may_replay = backlog.is_none_or(|(age, _)| age < CLEAR_BELOW)
            && self.replayed_at.is_none_or(|at| link.now >= at + REPLAY_EVERY);
        let is_news = |keyframe: &Forwarded| {
            self.stream.has_yet_to_reach(keyframe.room_time) && can_replay(&feed, link)
        };
        match feed.gop.packets.first() {
            Some(keyframe) if (self.is_new && may_replay) || is_news(keyframe) => {
                self.replayed_at = Some(link.now);
                self.play_gop(&feed, link);
            }
            _ => feed.request_keyframe(),
        }
        drop(feed);
        self.leave_if_unplayable();
    }

    /// Shows a picture at once: by hurrying through the cached GOP if the link allows, and else
    /// by showing its keyframe until the next.
    fn play_gop(&mut self, feed: &Feed, link: &mut SendContext) {
        let packets = &feed.gop.packets[..];
        let (Some(first), Some(newest)) = (packets.first(), packets.last()) else { return };
        self.stream.splice(feed.id.0, first, newest, link.now);
        (self.layer_shown, self.is_new) = (Some(feed.id.1), false);
        if can_replay(feed, link) {
            self.flow = Flow::Live(feed.run);
            return self.send(packets, feed, link);
        }
        feed.request_keyframe();
        let keyframe = packets.partition_point(|packet| packet.time == first.time);
        self.send(&packets[..keyframe], feed, link);
    }

    fn send(&mut self, packets: &[Forwarded], feed: &Feed, link: &mut SendContext) {
        let temporal = if self.retreating { 0 } else { self.temporal };
        if let Err(Unplayable) = self.stream.send(packets, temporal, feed, link) {
            self.flow = Flow::Unplayable;
        }
    }
}

/// A keyframe alone is sent however long that takes.
fn can_replay(Feed { gop, .. }: &Feed, link: &SendContext) -> bool {
    let [first, last] = [gop.packets.first(), gop.packets.last()].map(|p| p.map(|p| p.time));
    gop.is_whole() && (first == last || link.bandwidth.time_to_send(gop.bytes) <= REPLAY_WITHIN)
}
